"""Turn each assignment's source into a handout, a grader and a rubric, through Otter-Grader."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

import yaml
from nbformat import NotebookNode, v4

from ..upkeep import chapters
from .examiner import key as keys

COURSE = chapters.ROOT / "course"

# Python on Windows reads and writes in the local code page, which has no room for Otter's output.
UTF8 = {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8"}

TAKE_OVER = """\
if importlib.util.find_spec("examiner"):  # it exists only where the notebook is being marked
    importlib.import_module("examiner.verdicts").take_over()"""

# A handout runs its own checks. Installing Otter would replace Colab's ipywidgets, and Colab has
# neither of the places where Otter looks for checks.
_CHECKS = """\
# @title Set-up: the checks
import importlib.util
import sys
import tempfile
from pathlib import Path

MARKING = {marking!r}
CHECKS = {checks!r}

sys.path.append(tempfile.mkdtemp())
Path(sys.path[-1], "marking.py").write_text(MARKING, encoding="utf-8")
grader = importlib.import_module("marking").Grader(CHECKS, globals())
"""

_CASE = """
@test_case(name={name!r}, points={marks}, hidden={hidden})
def test_{count}():
    from examiner.verdicts import judge

    judge({count})
"""


def sources() -> list[Path]:
    """Return the assignments' source notebooks, in order."""
    return sorted(COURSE.glob("assignments/[0-9]*.ipynb"))


def key_of(source: Path) -> keys.Key:
    """Return what an assignment is marked against."""
    return keys.read(keys.cells_of(chapters.read(source)))


def _project() -> dict[str, Any]:
    return tomllib.loads((chapters.ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def _assign(source: Path, folder: Path) -> Path:
    """Run Otter on a copy of the source, with the settings that all the assignments share."""
    notebook = chapters.read(source)
    settings = yaml.safe_load(notebook.cells[0].source) | {
        "init_cell": False,
        "export_cell": False,
        "generate": {"show_hidden": True},  # on Gradescope, once the marks are published
        "strip_solutions_from_all_cells": True,
        "tests": {"files": True, "ok_format": False},
        "requirements": [*_project()["dependencies"], "psutil", "scikit-image"],
        # The grader has its own copy of the package, which is on no index.
        "autograder_files": ["kronlab", "examiner", "marking.py", "key.json"],
        "python_version": "3.11",
    }
    del settings["name"]  # Otter would refuse a notebook from which Colab had dropped the name
    notebook.cells[0].source = "# ASSIGNMENT CONFIG\n" + yaml.safe_dump(settings)
    chapters.write(notebook, folder / source.name)
    shutil.copy(COURSE / "marking.py", folder)
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(chapters.ROOT / "kronlab", folder / "kronlab", ignore=caches)
    shutil.copytree(Path(keys.__file__).parent, folder / "examiner", ignore=caches)
    shutil.copy(source, folder / "key.json")  # Otter would take an .ipynb for the submission
    command = [sys.executable, "-m", "otter", "assign", "--no-run-tests", source.name, "made"]
    env = os.environ | UTF8
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")
    if result.returncode:
        raise RuntimeError(f"Otter cannot build {source.name}:\n{result.stderr}")
    return folder / "made"


def _with_set_up(path: Path, key: keys.Key, wheel: str) -> NotebookNode:
    """Return one of Otter's notebooks, made to stand alone."""
    notebook, checks = chapters.read(path), {}
    for check in key.checks:
        if not check.marks:
            checks.setdefault(check.question, {})[check.label] = check.source
    marking = (COURSE / "marking.py").read_text(encoding="utf-8")
    checking = _CHECKS.format(marking=marking, checks=checks) + TAKE_OVER
    set_up = [chapters.setup_source(wheel), checking]
    folded = {"cellView": "form", "jupyter": {"source_hidden": True}}
    notebook.cells[1:1] = [v4.new_code_cell(source, metadata=folded) for source in set_up]
    for count, cell in enumerate(notebook.cells):
        cell.id = f"cell-{count}"
        cell.source = cell.source.replace("STUDENT_NUMBER = ...", 'STUDENT_NUMBER = ""')
    return notebook


def _tests(key: keys.Key, question: str) -> str:
    """Return Otter's test file for a question, which leaves each verdict to the examiner."""
    text = f"from otter.test_files import test_case\n\nOK_FORMAT = False\nname = {question!r}\n"
    for count, check in enumerate(key.checks):
        if check.question == question:
            worth = {0: "visible", 1: "1 mark"}.get(check.marks, f"{check.marks} marks")
            name, hidden = f"{check.label} ({worth})", bool(check.marks)
            text += _CASE.format(name=name, marks=check.marks, hidden=hidden, count=count)
    return text


def _write_grader(made: Path, key: keys.Key, target: Path) -> None:
    with zipfile.ZipFile(made) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for entry in old.infolist():
            test = re.fullmatch(r"tests/(\w+)\.py", entry.filename)
            new.writestr(entry, _tests(key, test[1]) if test else old.read(entry))


def rubric(key: keys.Key) -> str:
    """Return the written questions of an assignment, with their model answers and marks."""
    parts = (question["prompt"] + question["rubric"] for question in key.written.values())
    return f"# {key.title}: the written parts\n\n{''.join(parts).rstrip()}\n"


def build(source: Path, students: Path, teachers: Path, wheel: str = "") -> None:
    """Write one assignment's handout for the students, and the rest for the teachers.

    `wheel` is the address from which the notebooks install kronlab.
    """
    key = key_of(source)
    with tempfile.TemporaryDirectory() as scratch:
        made = _assign(source, Path(scratch))
        for view, path in [
            ("student", students / source.name),
            ("autograder", teachers / f"{source.stem}-solution.ipynb"),
        ]:
            path.parent.mkdir(parents=True, exist_ok=True)
            chapters.write(_with_set_up(made / view / source.name, key, wheel), path)
        (grader,) = made.glob("autograder/*.zip")
        _write_grader(grader, key, teachers / f"{source.stem}-grader.zip")
    (teachers / f"{source.stem}-rubric.md").write_text(rubric(key), encoding="utf-8")
