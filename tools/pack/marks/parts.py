"""The two kinds of work that are marked: an assignment, by Otter, and the project, by its score."""

import contextlib
import io
import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
from nbformat import v4

from ..assignments import COURSE, TAKE_OVER, UTF8
from ..examiner import key as keys
from ..examiner.rerun import SET_UP
from . import answers
from .submissions import Submission, number_in

SECONDS = 1200  # for a notebook, in case it sticks where the examiner cannot stop it

# What Python and its libraries need to start. The students' code is given no other variable, since
# a teacher's may hold the project's secret phrase, or a password.
_HARMLESS = re.compile(
    r"HOME|USER|USERNAME|USERPROFILE|APPDATA|LOCALAPPDATA|PROGRAMDATA|SYSTEMROOT|SYSTEMDRIVE|WINDIR"
    r"|COMSPEC|PATHEXT|LANG|LC_ALL|LC_CTYPE|(DY)?LD_LIBRARY_PATH|PYTHONHOME|PYTHONPATH|MPLCONFIGDIR"
    r"|(OMP|OPENBLAS|MKL|NUMBA)_NUM_THREADS|OPENBLAS_(CORETYPE|L2_SIZE)|NUMBA_CPU_(NAME|FEATURES)"
)

# Otter's report of a failed test: its name, two lines about the test's file, and the error.
_FAILURE = re.compile(r"^ {4}(\S.*) result:\n.*failed\n.*\n.*\n *(?:AssertionError: )?(.*)", re.M)


@dataclass
class Result:
    """What became of one submission. With no `marks`, it could not be marked."""

    file: str
    number: str
    marks: dict[str, float] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)
    answers: dict[str, str] = field(default_factory=dict)  # as HTML
    problem: str = ""
    grader: str = ""  # a digest, by which work that is already marked is known


def _environment(scratch: str) -> dict[str, str]:
    """Return the variables with which a submission is run."""
    kept = {name: value for name, value in os.environ.items() if _HARMLESS.fullmatch(name)}
    # Otter starts the kernel "python3", which is whichever Python comes first on the path.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    kept["PYTHONUNBUFFERED"] = "1"  # so that the last line of the log is the last that was printed
    return kept | UTF8 | {"PATH": path} | dict.fromkeys(["TMPDIR", "TEMP", "TMP"], scratch)


def run_otter(grader: Path, cells: keys.Cells, seconds: float) -> list[dict[str, Any]]:
    """Return Otter's result for each question."""
    # A new notebook has no kernel's name, nor anything else that only its author's machine knows.
    first = f"{SET_UP}\nimport importlib.util\n{TAKE_OVER}"
    make = {"code": v4.new_code_cell, "markdown": v4.new_markdown_cell}
    fresh = [make[kind](text) for kind, text in [("code", first), *cells] if kind in make]
    command = [sys.executable, "-m", "otter", "run", "-a", str(grader.resolve()), "work.ipynb"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        log, results = Path(scratch, "log"), Path(scratch, "results.json")
        Path(scratch, "work.ipynb").write_text(json.dumps(v4.new_notebook(cells=fresh)), "ascii")
        env = _environment(scratch)
        with log.open("wb") as output:
            otter = psutil.Popen(command, cwd=scratch, env=env, stdout=output, stderr=output)
        try:
            otter.wait(seconds)
        except (psutil.TimeoutExpired, subprocess.TimeoutExpired):
            raise RuntimeError(f"it was still running after {seconds:g} s") from None
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for process in [*otter.children(recursive=True), otter]:
                    process.kill()
            otter.communicate()
        tests = json.loads(results.read_bytes()).get("tests", []) if results.exists() else []
        last = log.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]
    if "DeadKernelError" in last:
        raise RuntimeError("its code crashed Python, or used all the memory, so none was marked")
    if not (tests := [test for test in tests if "max_score" in test]):
        raise RuntimeError(f"Otter gave no marks: {last[-200:]}")
    return sorted(tests, key=lambda test: test["name"])


def read_notebook(content: bytes) -> tuple[dict[str, Any], keys.Cells]:
    """Return a notebook, and its cells."""
    try:
        notebook = json.loads(content)
        return notebook, keys.cells_of(notebook)
    except (ValueError, KeyError, TypeError):
        raise ValueError("it is not a notebook's JSON: it may be cut short, or renamed") from None


class Assignment:
    """An assignment, as its grader's zip describes it."""

    suffix = ".ipynb"

    def __init__(self, grader: Path) -> None:
        self.grader, self.name = grader, re.sub(r"-grader\b.*", "", grader.stem)
        with zipfile.ZipFile(grader) as archive:
            self.handout = keys.cells_of(json.loads(archive.read("files/key.json")))
        self.key = keys.read(self.handout)
        self.title, self.written = self.key.title, self.key.written
        self.maxima = dict.fromkeys(sorted(check.question for check in self.key.checks), 0)
        for check in self.key.checks:
            self.maxima[check.question] += check.marks

    def number(self, submission: Submission) -> str:
        with contextlib.suppress(ValueError):
            return keys.student_number(read_notebook(submission.content)[1])
        return ""

    def answers(self, submission: Submission) -> dict[str, str]:
        """Return the written answers, as HTML. Another assignment's notebook has none."""
        notebook, cells = read_notebook(submission.content)
        if keys.mismatch(self.key, cells) and keys.title_of(cells) not in ("", self.title):
            return {}
        return answers.find(notebook, self.written, self.handout)

    def mark(self, submission: Submission, result: Result) -> None:
        if submission.problem:
            raise ValueError(submission.problem)
        result.answers = self.answers(submission)
        cells = read_notebook(submission.content)[1]
        if mismatch := keys.mismatch(self.key, cells):
            raise ValueError(mismatch)
        reasons = []
        for test in run_otter(self.grader, cells, SECONDS):
            failures = _FAILURE.findall(test["output"])
            result.marks[test["name"]] = test["score"]
            result.remarks[test["name"]] = [f"{name}: {why}" for name, why in failures]
            reasons += [why for _, why in failures]
        if not any(result.marks.values()):
            result.problem = "no marks for code: " + "".join(reasons[:1])
            if len(set(reasons)) == 1:  # once is enough
                result.remarks = {}


class Project:
    """The final project, as its truth and its brief describe it."""

    name, title, suffix = "project", "The final project", ".npy"

    def __init__(self, grader: Path) -> None:
        self.grader, self.scorer = grader, runpy.run_path(str(COURSE / "project" / "score.py"))
        self.truth, *self.levels = self.scorer["read_truth"](grader)
        brief = (COURSE / "project" / "brief.md").read_text(encoding="utf-8")
        (_, _, most), *rest = re.findall(r"^\| \*\*(\w+)\.\*\* (.*) \| (\d+) \|$", brief, re.M)
        self.maxima = {"score": int(most)}
        self.written = {
            name.lower(): {
                "marks": int(marks),
                "prompt": f"### {name} ({marks} marks)",
                "rubric": text,
            }
            for name, text, marks in rest
        }

    def number(self, submission: Submission) -> str:
        return number_in(submission.name)

    def answers(self, submission: Submission) -> dict[str, str]:
        return dict.fromkeys(self.written, "<p>See the student's report.</p>")

    def mark(self, submission: Submission, result: Result) -> None:
        result.answers = self.answers(submission)
        if submission.problem:  # the report is still to be marked
            raise ValueError(submission.problem)
        picture, result.problem = self.scorer["read"](io.BytesIO(submission.content))
        score, (baseline, reference) = self.scorer["score"](picture, self.truth), self.levels
        result.marks["score"] = self.scorer["marks"](score, baseline, reference)
        result.remarks["score"] = [
            f"{score:.2f} dB; the baseline is {baseline:.2f}, and the reference {reference:.2f}"
        ]
        if not result.marks["score"]:
            reason = f"no marks for the picture: {score:.2f} dB is far below the baseline"
            result.problem = "; ".join(filter(None, [result.problem, reason]))
