"""Find the numbers in a table, as a spreadsheet, a script or a person saves it."""

import re
from collections.abc import Iterator

import numpy as np

from ._cells import OTHER_MARK, Row, read_rows, value_of
from ._picture import Request, UnreadableError

_BYTES_PER_NUMBER = 2  # the least that a digit and a separator take
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+.,]?\d")
_COORDINATES = ({"x", "y"}, {"i", "j"}, {"row", "col"}, {"row", "column"})
#: What spreadsheets and pandas call a line that sums up the others.
_SUMMARY = re.compile(
    r"((grand|row|col|column)[ _])?(totals?|sums?|mean|average|avg|median|min|max|std|stdev|count"
    r"|summe|gesamt|gesamtergebnis|mittelwert|somme|moyenne|totale|somma|suma|soma|totaal|σ|∑):?"
)
_ROUNDING = 0.03  # a sum may be off by this share, since a sheet saves what it shows
_ASK_FOR_MARK = "set `decimal` to '.' or ','"


def read_table(request: Request, decimal: str | None) -> np.ndarray:
    """Return the numbers in a text file. `decimal` is ".", "," or None to find out."""
    if request.path.stat().st_size > _BYTES_PER_NUMBER * max(request.max_pixels, 1 << 20):
        raise UnreadableError("it is too large for a table; save it as .npy, or raise `max_pixels`")
    rows, separator = read_rows(request.path.read_bytes(), decimal)

    heading, rows = _without_titles(rows)
    start, stop = _numeric_columns(heading, rows)
    request.check_size((len(rows), stop - start))
    rows = [row.columns(start, stop) for row in rows]
    rows = _without_labels(heading and heading.columns(start, stop), rows)

    table = _numbers(rows, decimal or _decimal_mark(rows, separator))
    _refuse_sums(table, rows)
    return table


def _without_titles(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Return the line just above the numbers, and their rows, with no notes or totals."""
    width = max((row.filled for row in rows if row.numbers == row.filled), default=0)

    first, last = 0, len(rows) - 1
    while first <= last and (_is_text(rows[first], width) or _is_summary(rows[first])):
        first += 1
    while first <= last and (_is_text(rows[last], width) or _is_summary(rows[last])):
        last -= 1
    if first > last:
        raise UnreadableError("it holds no table of numbers")
    if first == 0:
        return None, rows[: last + 1]

    heading = rows[first - 1]
    if width == 3 and {cell.lower() for cell in heading.cells[:2]} in _COORDINATES:
        raise UnreadableError(
            f"line {heading.line} heads a list of coordinates and values; save the PSF as a grid, "
            "with one cell for each pixel"
        )
    return heading, rows[first : last + 1]


def _is_text(row: Row, width: int) -> bool:
    """Return whether a row is a title or a note, beside numbers that come `width` to a row."""
    column = next(k for k, cell in enumerate(row.cells) if cell)
    first = row.cells[column]
    if row.numbers == 0:
        mistyped = width == 1 and _STARTS_LIKE_A_NUMBER.match(first)
        return not mistyped
    # "sigma,2" is a note. A row as wide as the numbers, and partly numeric, is more likely a slip.
    starts_with_word = first[0].isalpha() and row.values[column] is None
    return starts_with_word and row.numbers < width and row.filled != width


def _is_summary(row: Row) -> bool:
    label = next(cell for cell in row.cells if cell)
    return bool(_SUMMARY.fullmatch(label.lower()))


def _numeric_columns(heading: Row | None, rows: list[Row]) -> tuple[int, int]:
    """Return the span of the numbers. Columns of words or of totals beside them are left out."""

    def is_numeric(row: Row, k: int) -> bool:
        if len(rows) == 1:  # a lone word may be a slip, and no label
            return bool(row.cells[k])
        return row.values[k] is not None or bool(_STARTS_LIKE_A_NUMBER.match(row.cells[k]))

    ends = []
    for row in rows:
        columns = range(len(row.cells))
        for inwards in (columns, reversed(columns)):
            ends.append(next((k for k in inwards if is_numeric(row, k)), None))
    start = min(end for end in ends if end is not None)
    stop = max(end for end in ends if end is not None) + 1

    for top in filter(None, [heading, rows[0]]):  # a heading of numbers passes for the first row
        names = [cell.lower() for cell in top.columns(0, stop).cells]
        while stop - start > 1 and _SUMMARY.fullmatch(names[stop - 1]):
            stop -= 1
    return start, stop


def _without_labels(heading: Row | None, rows: list[Row]) -> list[Row]:
    """Drop the row and column labels that pandas and R write around an empty corner."""
    width = len(rows[0].cells)
    # A heading of numbers has passed for the first row.
    for top, body in ((heading, rows), (rows[0], rows[1:])):
        has_corner = top is not None and width > 1 and not top.cells[0] and all(top.cells[1:])
        if has_corner and body:
            wordy = all(row.values[0] is None for row in body)
            if wordy or _counts([row.cells[0] for row in body]):
                return [row.columns(1, width) for row in body]

    # Without the corner, nothing tells labels from data but that they count.
    if len(rows) > 1 and width > 1:
        others = (cell for row in rows[1:] for cell in row.cells)
        _refuse_counting(rows[0].cells, others, f"line {rows[0].line}", "column")
        others = (cell for row in rows for cell in row.cells[1:])
        _refuse_counting([row.cells[0] for row in rows], others, "the first column", "row")
    return rows


def _counts(cells: list[str]) -> bool:
    """Return whether the cells are consecutive integers."""
    if not re.fullmatch(r"-?\d+", cells[0]):
        return False
    return cells == [str(int(cells[0]) + k) for k in range(len(cells))]


def _refuse_counting(cells: list[str], others: Iterator[str], place: str, what: str) -> None:
    if len(cells) < 3 or cells[0] not in ("0", "1") or not _counts(cells):
        return
    if cells[0] == "1" and all(map(str.isdigit, others)):
        return  # 1, 2, 3 is nothing odd among whole numbers
    raise UnreadableError(
        f"{place} counts {', '.join(cells[:3])}, so it may be {what} numbers; delete it, "
        f"or write {cells[0]} as {cells[0]}e0 if it is part of the PSF"
    )


def _decimal_mark(rows: list[Row], separator: str) -> str:
    """Return the decimal mark, or refuse if the two marks give different tables."""
    if separator == "," and len(rows[0].cells) == 2:
        _refuse_one_column_or_two(rows)

    doubtful = []  # cells such as 1,234, which either mark can read
    for row in rows:
        if not re.search("[.,]", "".join(row.cells)):
            continue
        for cell in row.cells:
            with_point, with_comma = value_of(cell, "."), value_of(cell, ",")
            if with_point == with_comma:
                continue
            if with_point is None or with_comma is None:
                return "," if with_point is None else "."
            doubtful.append((row.line, cell))
    if not doubtful:
        return "."

    # The mark matters only if it changes the cells' proportions, so only beside whole numbers.
    cells = (cell for row in rows for cell in row.cells)
    whole = [abs(value_of(cell, ".") or 0) for cell in cells if not re.search("[.,]", cell)]
    largest = max(whole, default=0)
    # Those who separate by commas seldom group by points, so 1,2.125,1 is read as it stands.
    like_decimals = all("." in cell and not cell.endswith("0") for _, cell in doubtful)
    if largest == 0 or (separator == "," and largest < 100 and like_decimals):
        return "."
    line, cell = doubtful[0]
    raise UnreadableError(
        f"line {line}: {cell!r} may be a decimal or in thousands; {_ASK_FOR_MARK}"
    )


def _refuse_one_column_or_two(rows: list[Row]) -> None:
    lines = {row.line: ",".join(row.cells).removesuffix(",") for row in rows}
    if all(value_of(text, ",") is not None for text in lines.values()):
        line, text = next(item for item in lines.items() if "," in item[1])
        raise UnreadableError(
            f"line {line}: {text!r} may be two numbers, or one with a decimal comma; "
            f"{_ASK_FOR_MARK}"
        )


def _numbers(rows: list[Row], decimal: str) -> np.ndarray:
    """Return the table as an array, or say where and why it is none."""
    table = np.empty((len(rows), len(rows[0].cells)))
    for i, row in enumerate(rows):
        if decimal == "." and "," not in "".join(row.cells):
            table[i] = row.values  # which were read with that mark
        else:
            table[i] = [value_of(cell, decimal) for cell in row.cells]

    faults = np.argwhere(~np.isfinite(table))  # None has become NaN
    if len(faults) == 0:
        return table
    i, j = faults[0]
    cell = rows[i].cells[j]
    fault = f"{cell[:40]!r} is not a finite number"
    if not cell:
        fault = f"it is empty; every row needs {table.shape[1]} numbers, zeros included"
    elif value_of(cell, decimal) is None and value_of(cell, OTHER_MARK[decimal]) is not None:
        fault += f" with {decimal!r} as the decimal mark"
    raise UnreadableError(f"line {rows[i].line}, number {j + 1}: {fault}")


def _refuse_sums(table: np.ndarray, rows: list[Row]) -> None:
    """Refuse a table whose outermost row or column is the sum of the rest, and does not say so."""
    sides = {
        f"line {rows[-1].line}": (table[-1], table[:-1]),
        f"line {rows[0].line}": (table[0], table[1:]),
        "the last column": (table.T[-1], table.T[:-1]),
        "the first column": (table.T[0], table.T[1:]),
    }
    for place, (side, rest) in sides.items():
        if len(side) < 2 or len(rest) < 2:
            continue
        with np.errstate(all="ignore"):  # a sum that overflows matches nothing
            largest = abs(side).max()
            adds_up = abs(rest.sum(axis=0) - side).max() <= _ROUNDING * largest
            # Two equal rows and some empty ones add up too, but make an ordinary PSF.
            has_several_parts = abs(rest).max() < 0.9 * largest
        if adds_up and has_several_parts:
            raise UnreadableError(
                f"{place} is the sum of the others, so it may be a spreadsheet's totals; delete "
                "it or label it Total, or save the PSF as .npy if it is part of the PSF"
            )
