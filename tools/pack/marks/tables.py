"""Tables that pass safely through a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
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
    """Write a file in one step, unless it holds that already."""
    if not path.is_file() or path.read_bytes() != content:
        write_whole(path, content, overwrite=True)


def write(path: Path, columns: Iterable[str], rows: Iterable[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns))
    writer.writeheader()
    writer.writerows({name: cell(value) for name, value in row.items()} for row in rows)
    replace(path, text.getvalue().encode("utf-8-sig", "replace"))  # Excel needs the signature


@dataclass(frozen=True)
class Sheet:
    """A table that someone edits. The names of its columns are in lower case."""

    path: Path
    delimiter: str
    columns: list[str]
    rows: list[dict[str, str]]

    def extend(self, rows: list[Row]) -> None:
        """Add rows to the file, and leave every byte that is there as it is."""
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter)
        writer.writerows([cell(row.get(name, "")) for name in self.columns] for row in rows)
        before = self.path.read_bytes()
        if not before.endswith((b"\n", b"\r")):
            before += b"\r\n"
        replace(self.path, before + text.getvalue().encode("utf-8", "replace"))


def _text(path: Path) -> str:
    """Return a file's text. The code pages cannot be told apart, so only UTF-8 is read."""
    advice = f'{path} is not in UTF-8: open it in your spreadsheet, and save it as "CSV UTF-8"'
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(advice) from None
    if "\0" in text:  # as in UTF-16
        raise ValueError(advice)
    return text


def read(path: Path, key: str) -> Sheet:
    """Return a table that has the column `key`.

    The line that names it gives the headings and the delimiter. What stands above that line, such
    as a title or Excel's `sep=;`, is passed over.
    """
    text = _text(path)
    for delimiter in ",;\t|":
        file = io.StringIO(text, newline="")
        for line in csv.reader(file, delimiter=delimiter):
            columns = [" ".join(name.lower().split()) for name in line]
            if key in columns:
                try:  # strictly, or a quote that is left open would swallow the rows below it
                    rest = list(csv.reader(file, delimiter=delimiter, strict=True))
                except csv.Error as error:
                    raise ValueError(f"{path} has a stray quotation mark: {error}") from None
                rows = [_row(path, columns, cells) for cells in rest]
                return Sheet(path, delimiter, columns, rows)
    raise ValueError(f'{path} has no column "{key}": put it back')


def _row(path: Path, columns: list[str], cells: list[str]) -> dict[str, str]:
    cells = [text.strip() for text in cells] + [""] * (len(columns) - len(cells))
    if any(cells[len(columns) :]):
        raise ValueError(
            f"in {path}, the row of {cells[0]} has more cells than there are headings: "
            "give each column a heading, and put quotes round a comment that holds a comma"
        )
    return dict(zip(columns, cells, strict=False))
