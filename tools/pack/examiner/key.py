"""Read an assignment's source, in Otter's format, as the key to its marking."""

import ast
import re
from dataclasses import dataclass
from typing import Any

import yaml

HEADING = re.compile(r"^#+ *Question (\d+)\b", re.MULTILINE)
NUMBER = re.compile(
    r"""(?m)^([ \t]*STUDENT_NUMBER)[ \t]*(?::[^=\n]*)?=(?!=)((?:"[^"\n]*"|'[^'\n]*'|[^#;\n])*)"""
)

Cells = list[tuple[str, str]]  # the kind and the text of each


@dataclass(frozen=True)
class Check:
    """One test. Only the hidden ones carry marks."""

    question: str
    label: str
    source: str
    arguments: tuple[str, ...]
    marks: int


@dataclass(frozen=True)
class Key:
    """What a submission is marked against."""

    title: str
    given: Cells  # the code outside the questions, and the model's routines
    routines: tuple[str, ...]  # the functions that a student writes, in order
    answers: tuple[str, ...]  # the variables that a student sets
    checks: tuple[Check, ...]
    written: dict[str, dict[str, Any]]  # each written question's marks, prompt and rubric


def cells_of(notebook: dict[str, Any]) -> Cells:
    """Return the cells of a notebook that was read as JSON."""
    return [(cell["cell_type"], "".join(cell["source"])) for cell in notebook["cells"]]


def title_of(cells: Cells) -> str:
    """Return the title of an assignment, or nothing."""
    prose = "\n".join(text for kind, text in cells if kind == "markdown")
    return "".join(re.findall(r"^# (Assignment \d+.*)", prose, re.MULTILINE)[:1]).strip()


def student_number(cells: Cells) -> str:
    """Return the last student number that a notebook sets, in quotes or not, or nothing."""
    code = "\n".join(text for kind, text in cells if kind == "code")
    values = [
        re.sub(r"""^\w*\(|[\s"'()]""", "", value.strip()) for _, value in NUMBER.findall(code)
    ]
    return "".join([each for each in values if re.search(r"[^\W_]", each) and each != "None"][-1:])


def mismatch(key: Key, cells: Cells) -> str:
    """Return why a notebook is no attempt at this assignment, or nothing if it is one."""
    code = "\n".join(text for kind, text in cells if kind == "code")
    found = [name for name in key.routines if re.search(rf"(?m)def +{name}\b|^{name} *=", code)]
    title = title_of(cells)
    if title not in ("", key.title) and len(found) < len(key.routines) / 2:
        return f'the notebook is "{title}", but the grader is for "{key.title}"'
    return "" if found else f'the notebook has none of the routines of "{key.title}"'


def _check(question: str, text: str, marks: int) -> Check:
    test = ast.parse(text).body[0]
    words = test.name.removeprefix("test_").replace("_", " ")
    arguments = tuple(each.arg for each in test.args.args)
    return Check(question, f"{arguments[0]}, {words}", ast.unparse(test), arguments, marks)


def read(cells: Cells) -> Key:
    """Return the key of an assignment's source."""
    given, routines, answers, checks, written = [], [], [], [], {}
    question, testing = {}, False
    for kind, text in cells:
        if kind == "raw":
            testing = text.startswith("# BEGIN TESTS")
            if re.match("# (BEGIN|END) QUESTION", text):
                question = yaml.safe_load(text) or {}
        elif question.get("manual"):
            entry = {"marks": question["points"], "prompt": "", "rubric": ""}
            entry = written.setdefault(question["name"], entry)
            if kind == "markdown":
                entry["rubric" if entry["prompt"] else "prompt"] += text + "\n\n"
        elif kind == "code" and testing:
            checks.append(_check(question["name"], text, question["points"].pop(0)))
        elif kind == "code" and question:
            answers += re.findall(r"^(\w+) = .*# SOLUTION$", text, re.MULTILINE)
            for node in ast.parse(text).body:
                if isinstance(node, ast.FunctionDef):
                    source = ast.get_source_segment(text, node)
                    given.append((kind, source))
                    if "BEGIN SOLUTION" in source:
                        routines.append(node.name)
        elif kind == "code":
            given.append((kind, text))
    return Key(title_of(cells), given, tuple(routines), tuple(answers), tuple(checks), written)
