"""A folder of marks: one folder for each part of the course, and one table for them all.

The teacher edits only `written.csv`. All else is made again from it and from the records.
"""

import json
import re
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any
from unicodedata import normalize

from filelock import FileLock, Timeout

from . import answers, tables
from .parts import Result
from .submissions import RECORDS, Submission
from .tables import Row

NUMBER, CORRECTED = "student number", "correct number, or skip"
_LEGEND = """\
Under each question are the tests that failed. Each gives the name of your routine or result,
what was tried, and the marks lost. A visible check is one of the handout's, and costs nothing."""


def identity(number: str) -> str:
    """Return a student number without capitals, punctuation or leading zeros."""
    return re.sub(r"[\W_]", "", number).lower().lstrip("0")


def flags(number: str, counts: Counter[str]) -> list[str]:
    """Return what is wrong with a student number, given how often each occurs."""
    if not identity(number):
        return ["the student number is missing"]
    count = counts[identity(number)]
    return [f"{count} submissions have this student number"] if count > 1 else []


def _is_student_number(text: str, with_digits: bool) -> bool:
    """Whether the teacher's text is a student number, and not a remark or a spreadsheet's work.

    >>> [_is_student_number(text, True) for text in ("s0123-4", "skipped", "2.02301E+11", "12.0")]
    [True, False, False, False]
    """
    if re.fullmatch(r"\d+([.,]\d+)?e[+-]\d+|\d+[.,]\d+(e\d+)?|\d{1,3}(,\d{3})+", text, re.I):
        return False
    if with_digits:
        return all(re.search(r"\d", word) for word in text.split())
    return len(text.split()) == 1 and bool(identity(text)) and "skip" not in text.lower()


def _column(name: str, most: float) -> str:
    return f"{name} (out of {most:g})"


class Marks:
    """The marks for one assignment, or for the project."""

    def __init__(self, folder: Path, part: dict[str, Any] | None = None) -> None:
        """Open a folder. A new one needs the part's `title`, `maxima` and `written` questions."""
        self.folder, self.store, self.sheet = folder, folder / RECORDS, folder / "written.csv"
        if part:
            tables.replace(self.store / "part", json.dumps(part).encode())
        self.part = json.loads((self.store / "part").read_bytes())
        self.written = {name: each["marks"] for name, each in self.part["written"].items()}
        self.maxima = self.part["maxima"] | self.written
        if all(re.fullmatch(r"q\d+", name) for name in self.maxima):
            self.maxima = dict(sorted(self.maxima.items(), key=lambda each: int(each[0][1:])))
        self.results = {
            path.stem: Result(**json.loads(path.read_bytes()))
            for path in sorted(self.store.glob("*.json"))
        }

    def add(self, label: str, result: Result, submission: Submission) -> None:
        """Keep a result, with a copy of its file. The tables wait for `update`."""
        copy = self.folder / "files" / (label + Path(submission.name).suffix)
        tables.replace(copy, submission.content)
        self.results[label] = result
        tables.replace(self.store / f"{label}.json", json.dumps(asdict(result)).encode())

    def _entries(self) -> dict[str, dict[str, str]]:
        """Return the teacher's row for each submission, after adding those that are missing."""
        marks = [_column(*each) for each in self.written.items()]
        columns = ["submission", NUMBER, *marks, "adjustment", "comment", CORRECTED]
        if not self.sheet.exists():
            tables.write(self.sheet, [*columns, "file"], [])
        sheet = tables.read(self.sheet, "submission")
        for name in columns:
            if name not in sheet.columns:
                raise ValueError(f'{self.sheet} has no column "{name}": put it back')
            if sheet.columns.count(name) > 1:
                raise ValueError(f'{self.sheet} has two columns "{name}": keep one')
        counts = Counter(row["submission"] for row in sheet.rows)
        if twice := [label for label in self.results if counts[label] > 1]:
            raise ValueError(f"{self.sheet} has two rows for {twice[0]}: keep one")
        new = [
            {"submission": label, NUMBER: result.number, "file": result.file}
            | dict.fromkeys(marks, "" if result.answers else 0)
            for label, result in self.results.items()
            if label not in counts
        ]
        if new:
            sheet.extend(new)
            sheet = tables.read(self.sheet, "submission")
        return {row["submission"]: row for row in sheet.rows}

    def _numbers(self, entries: dict[str, dict[str, str]]) -> tuple[dict[str, str], dict[str, str]]:
        """Return each submission's student number, and a message for each bad correction."""
        numbers = {label: result.number for label, result in sorted(self.results.items())}
        # Some classes go by user names, which need have no digit.
        names = [number for number in numbers.values() if number.isalpha()]
        with_digits = len(names) <= len(numbers) / 2
        doubts = {}
        for label in numbers:
            if not (typed := entries[label][CORRECTED]):
                continue
            if identity(typed) == "skip" or _is_student_number(typed, with_digits):
                numbers[label] = typed
            else:
                doubts[label] = (
                    f'the correct number is "{typed}": '
                    "format that cell as text, and type a student number or skip"
                )
        return numbers, doubts

    def _entered(self, entry: dict[str, str]) -> tuple[dict[str, float], list[str]]:
        """Return the marks in the teacher's row, and what is still to do there."""
        most, marks, to_do = sum(self.maxima.values()), {}, []
        limits = {name: (_column(name, top), 0, top) for name, top in self.written.items()}
        for name, (column, low, high) in (
            limits | {"adjustment": ("adjustment", -most, most)}
        ).items():
            text = normalize("NFKC", entry[column]).replace(",", ".").replace("−", "-")
            if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text) and low <= float(text) <= high:
                marks[name] = float(text)
            elif text:
                to_do.append(f'{name} is "{entry[column]}", not a mark from {low} to {high}')
            elif name in self.written:
                to_do.append(f"{name} is not yet marked")
        return marks, to_do

    def _feedback(self, row: Row, result: Result, comment: str) -> str:
        lines = [self.part["title"], f"Student number: {row[NUMBER] or 'missing'}", ""]
        if result.problem:
            lines += [f"About your file: {result.problem}", ""]
        if any(name.startswith("q") and failed for name, failed in result.remarks.items()):
            lines += [_LEGEND, ""]
        wrap = textwrap.TextWrapper(90, initial_indent="  - ", subsequent_indent="    ")
        for name, most in self.maxima.items():
            title = re.sub(r"^q(?=\d)", "Question ", name).capitalize()
            mark = f"{row[name]:g} of {most}" if name in row else "not yet marked"
            lines += [f"{title}: {mark}", *map(wrap.fill, result.remarks.get(name, []))]
        if row.get("adjustment"):
            lines.append(f"Adjustment: {row['adjustment']:+g}")
        total = "Total" if self.maxima.keys() <= row.keys() else "Total so far"
        lines += ["", f"{total}: {row['total']:g} of {sum(self.maxima.values())}"]
        if comment:
            lines += ["", comment]
        return "\n".join(lines) + "\n"

    def update(self) -> list[Row]:
        """Write the table and the feedback, and return the rows that count."""
        entries, rows = self._entries(), []
        numbers, doubts = self._numbers(entries)
        counts = Counter(map(identity, numbers.values()))
        for label, number in numbers.items():
            feedback = self.folder / "feedback" / f"{label}.txt"
            if identity(number) == "skip":
                feedback.unlink(missing_ok=True)
                continue
            result, (entered, to_do) = self.results[label], self._entered(entries[label])
            if label in doubts:
                to_do.append(doubts[label])
            marks = dict.fromkeys(self.part["maxima"], 0) | result.marks | entered
            row = {"submission": label, "file": result.file, NUMBER: number, **marks}
            row |= {"total": max(sum(marks.values()), 0), "problem": result.problem}
            rows.append(row | {"to do": "; ".join(flags(number, counts) + to_do)})
            text = self._feedback(rows[-1], result, entries[label]["comment"])
            tables.replace(feedback, text.encode(errors="replace"))
        maxima = self.maxima | {"total": sum(self.maxima.values())}
        names = [
            "submission",
            "file",
            NUMBER,
            *self.maxima,
            "adjustment",
            "total",
            "problem",
            "to do",
        ]
        heads = {name: _column(name, maxima[name]) if name in maxima else name for name in names}
        table = [{heads[name]: row.get(name, "") for name in names} for row in rows]
        tables.write(self.folder / "marks.csv", heads.values(), table)
        return rows

    def write_answers(self) -> None:
        """Write the page of answers, in the order of the rows in which their marks go."""
        ordered = {label: self.results[label] for label in self._entries() if label in self.results}
        answers.write_page(self.folder / "written.html", self.part, ordered, self.store)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Have a folder of marks to oneself. The system frees the lock if the program is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Another run is using {folder}. Waiting for it to end...", file=sys.stderr)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def collect(folder: Path) -> tuple[Path, list[str]]:
    """Write the table for the course. Return it, and what the teacher has still to do."""
    parts = [Marks(path.parents[1]) for path in sorted(folder.glob(f"*/{RECORDS}/part"))]
    if not parts:
        raise ValueError(f"nothing has been marked into {folder}")
    columns, students, to_do = {}, {}, []
    for part in parts:
        name = part.folder.name
        columns[name] = _column(name, sum(part.maxima.values()))
        for row in part.update():
            student = students.setdefault(identity(row[NUMBER]) or row["submission"], {})
            student.setdefault(name, []).append(row)
            if row["to do"]:
                to_do.append(f"{name}, {row['submission']} ({row['file']}): {row['to do']}")
    total, table = _column("total", sum(sum(part.maxima.values()) for part in parts)), []
    for _, work in sorted(students.items()):
        rows = [(name, row) for name, each in work.items() for row in each]
        marks = {columns[name]: row["total"] for name, row in rows if not row["to do"]}
        notes = [
            f"{name}: {row[key]}" for name, row in rows for key in ("problem", "to do") if row[key]
        ]
        notes += [f"{name}: nothing handed in" for name in columns if name not in work]
        line = {NUMBER: max((row[NUMBER] for _, row in rows), key=len), "file": rows[0][1]["file"]}
        line[total] = sum(marks.values()) if len(marks) == len(rows) else ""
        table.append(line | marks | {"notes": "; ".join(dict.fromkeys(notes))})
    tables.write(folder / "course.csv", [NUMBER, *columns.values(), total, "notes", "file"], table)
    return folder / "course.csv", to_do
