"""Cut a text file into rows of cells, and read the number in a cell."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from ._picture import UnreadableError

# Invisible characters go, and a typesetter's spaces, minus and apostrophe become a typist's.
_PLAIN_TEXT = {
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
    **dict.fromkeys("\xa0\u2009\u202f", " "),
    "−": "-",
    "’": "'",
}
_CONTROL_CHARACTERS = [chr(code) for code in range(9)]
_FOREIGN = re.compile(f"[^ -~\t\r\n{''.join(_PLAIN_TEXT)}]")
# Two legacy code pages stand for all, since they differ only in the words, which are skipped.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_SEPARATORS = [",", ";", "\t", "|", " "]
# The separator is sought in this many lines, and in this many characters of each.
_SAMPLE_LINES = 8
_SAMPLE_LENGTH = 120

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_FRACTION = re.compile(r"([-+]?\d+)/([1-9]\d*)")
#: A number whose thousands are set apart, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_SPREADSHEET_ERROR = re.compile(r"#.*[!?]|#N/A|###+", re.IGNORECASE)
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|#+", re.IGNORECASE)
_WORD = re.compile(r"[^\W\deEdD]")  # a letter that cannot start an exponent

OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Row:
    """The cells of one line, and their `values`: None for a word, and NaN for a lost number.

    A value takes a lone point or comma for a decimal mark. Only the whole table can confirm that.
    """

    line: int
    cells: list[str]
    values: list[float | None]

    @cached_property
    def filled(self) -> int:
        """How many cells are not empty."""
        return len(self.cells) - self.cells.count("")

    @cached_property
    def numbers(self) -> int:
        """How many cells hold a number, or have lost one."""
        return len(self.values) - self.values.count(None)

    def columns(self, start: int, stop: int) -> "Row":
        """Return these columns of the row, with empty cells where it is too short."""
        if (start, stop) == (0, len(self.cells)):
            return self
        missing = max(stop - len(self.cells), 0)
        cells = self.cells + [""] * missing
        values = self.values + [None] * missing
        return Row(self.line, cells[start:stop], values[start:stop])


def read_rows(data: bytes, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows that are neither blank nor comments, and what separates their cells."""
    lines = _text(data).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    separator = _separator(lines, decimal)
    rows = []
    for number, line in enumerate(lines, start=1):
        if not _is_comment(line, separator) and (cells := _split(line, separator)):
            rows.append(Row(number, cells, _values(cells)))
    return rows, separator


def value_of(cell: str, decimal: str) -> float | None:
    """Return the number in a cell, or None. It may be a percentage or a fraction.

    Examples
    --------
    >>> value_of("1.250,5", ","), value_of("25%", "."), value_of("0,5", ".")
    (1250.5, 0.25, None)
    """
    cell = cell.lower().replace("d", "e")  # Fortran's exponent
    cell = cell.removeprefix("'")  # Excel's mark of a number that is kept as text
    if cell.endswith("%"):
        percent = value_of(cell.rstrip("% "), decimal)
        return None if percent is None else percent / 100
    if fraction := _FRACTION.fullmatch(cell):
        return float(fraction[1]) / float(fraction[2])

    other = OTHER_MARK[decimal]
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[{other} ']", "", cell)
    if other in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _text(data: bytes) -> str:
    import charset_normalizer

    # It lists the ways to decode the bytes. Its own ranking is for prose, and takes a column of
    # minus signs for noise, so no decoding is ruled out and the likeliest table is taken.
    decodings = charset_normalizer.from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS)
    text = max(map(str, decodings), key=_likeness_to_a_table, default="\0")
    if any(control in text for control in _CONTROL_CHARACTERS):
        raise UnreadableError("it is neither an image in a known format nor a table of text")
    for fancy, plain in _PLAIN_TEXT.items():
        text = text.replace(fancy, plain)
    return text


def _likeness_to_a_table(text: str) -> int:
    """Return how many characters a table's numbers might use, less how many they would not."""
    return len(text) - 2 * len(_FOREIGN.findall(text))


def _separator(lines: list[str], decimal: str | None) -> str:
    """Return what separates the cells of the lines that hold numbers; " " for any white space."""
    import clevercsv

    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):  # as Excel allows
        return declared[1]

    sample = _sample(lines)
    outline = "\n".join(map(_outline, sample))
    dialect = clevercsv.Detector().detect(outline, delimiters=_SEPARATORS, method="consistency")
    if dialect is not None and dialect.delimiter:
        return str(dialect.delimiter)

    # Each line is one number, unless its commas part several. `_decimal_mark` asks if in doubt.
    if any("," in line for line in sample) and decimal != ",":
        return ","
    if any(line.count(",") > 1 for line in sample):
        return ","
    return "\t"


def _sample(lines: list[str]) -> list[str]:
    """Return some lines of numbers. Titles have separators of their own, so words are avoided."""
    wordless: list[str] = []
    wordy: list[str] = []
    for line in lines:
        if re.search(r"\d", line) and not _is_comment(line, ","):
            line = _without_remark(line)
            (wordy if _WORD.search(line[:_SAMPLE_LENGTH]) else wordless).append(line)
        if len(wordless) == _SAMPLE_LINES:
            break
    return wordless or sorted(wordy, key=_count_numbers, reverse=True)[:_SAMPLE_LINES]


def _count_numbers(line: str) -> int:
    return len(re.findall(r"\d+", line))


def _outline(line: str) -> str:
    """Return a line with 0 for each number, so that no decimal comma can pass for a separator."""

    def hidden(word: re.Match[str]) -> str:
        is_number = not word[0].endswith(",") and _value(word[0]) is not None
        return "0" if is_number else word[0]

    line = line[:_SAMPLE_LENGTH]
    line = re.sub(r'"[^"]*("|$)', "0", line).replace(" %", "%")
    line = re.sub(r" +", " ", line.strip(" "))  # spaces that only align the columns
    line = re.sub(r" ?([;|\t]) ?", r"\1", line)
    if re.fullmatch(r"[^;]* [^;]*;", line):  # a row as MATLAB has it
        line = line.removesuffix(";")
    spaced = re.search(r"\d [-+.\d]", line)
    if not spaced or re.search(r"[;|\t]", line):  # a space may be inside a number, as in 1 000
        line = re.sub(r"[^;|\t]+", hidden, line)
    if spaced:
        line = re.sub(r"[^;|\t ]+", hidden, line)
    return line


def _is_comment(line: str, separator: str) -> bool:
    first = line.lstrip().partition(separator)[0].strip()
    return first.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.fullmatch(first)


def _without_remark(line: str) -> str:
    return re.sub(r"\s#\s.*", "", line) if "#" in line else line


def _split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, up to the last that is not empty."""
    line = _without_remark(line)
    if separator == " ":
        line = line.replace("\t", " ").strip(" ;")
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    if " " in line or "\t" in line:
        cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _values(cells: list[str]) -> list[float | None]:
    text = "".join(cells)
    if "_" not in text:  # Python would read 1_2 as 12
        with suppress(ValueError):  # a row of plain numbers is read twenty times as fast
            if "," in text:
                return [float(cell.replace(",", ".")) for cell in cells]
            return list(map(float, cells))
    return list(map(_value, cells))


def _value(cell: str) -> float | None:
    if _MISSING.fullmatch(cell) or _SPREADSHEET_ERROR.fullmatch(cell):
        return math.nan
    value = value_of(cell, ".")
    return value_of(cell, ",") if value is None else value
