"""Tables that pass safely through a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

from kronlab.files.atomic import write_whole

Row = dict[str, object]


def cell(value: object) -> str:
    """Return a number, or text that a spreadsheet will not take for a formula."""
    if isinstance(value, int | float):
        return f"{value:g}"
    # Some countries' spreadsheets start a new cell at a semicolon.
    return re.sub(r"(^|;)(?=\s*[=+\-@])", r"\1'", str(value))


def replace(path: Path, content: bytes) -> None:
    """Write a file in one step, so that an interruption cannot spoil it."""
    write_whole(path, content, overwrite=True)


def write(path: Path, columns: Iterable[str], rows: Iterable[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns))
    writer.writeheader()
    writer.writerows({name: cell(value) for name, value in row.items()} for row in rows)
    replace(path, text.getvalue().encode("utf-8-sig", "replace"))  # Excel needs the signature


def _text(path: Path) -> tuple[str, str, str]:
    """Return a table's text, encoding and delimiter, as a spreadsheet in any country saves it."""
    try:
        text, encoding = path.read_bytes().decode("utf-8-sig"), "utf-8"
    except UnicodeDecodeError:
        text, encoding = path.read_bytes().decode("cp1252", "replace"), "cp1252"
    return text, encoding, max(",;\t", key=text.partition("\n")[0].count)


def read(path: Path) -> tuple[list[str], list[dict[str, str]]]:
    """Return a table's columns and rows."""
    text, _, delimiter = _text(path)
    reader = csv.DictReader(io.StringIO(text, newline=""), delimiter=delimiter, restval="")
    return list(reader.fieldnames or []), list(reader)


def extend(path: Path, rows: list[Row]) -> None:
    """Add rows to a table that someone edits, and leave every byte of theirs as it is."""
    text, encoding, delimiter = _text(path)
    columns = read(path)[0]
    with path.open("a", encoding=encoding, errors="replace", newline="") as file:
        file.write("" if text.endswith("\n") else "\r\n")
        csv.writer(file, delimiter=delimiter).writerows(
            [cell(row.get(name, "")) for name in columns] for row in rows
        )
