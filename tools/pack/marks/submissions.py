"""Find what was handed in, among files, folders and the zips that a learning platform gives."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

RECORDS = ".records"  # this marks a folder as the marking's own

# What editors and platforms add, such as Gradescope's list and Moodle's worksheet.
_LITTER = re.compile(r"(^|/)(\.|__MACOSX/)|\.(yml|csv|ini|db)$|-grader\.zip$", re.I)
# Canvas, Blackboard and Moodle put the student's name in front of the file's.
_PLATFORM = re.compile(
    r"([^_]+)_(?:LATE_)?\d+_\d+_|(.+?)_(?:attempt_[\d-]+|assignsubmission_file)_"
)


@dataclass(frozen=True)
class Submission:
    """A file that was handed in. Its `problem` says why it cannot be marked."""

    name: str
    content: bytes
    problem: str = ""


def number_in(name: str) -> str:
    """Return the word of a file's name with the most digits, or nothing if that is in doubt."""
    stem = _PLATFORM.sub("", PurePosixPath(name).stem, count=1)
    stem = re.sub(r"_|\d{4}-\d\d-\d\d(?!\d)|-\d$", " ", stem)  # a date, or Canvas's second copy
    words = re.findall(r"\b[A-Za-z]{0,4}\d[A-Za-z\d]*(?:-\d[A-Za-z\d]*)*", stem)
    digits = {word: sum(map(str.isdigit, word)) for word in words}
    longest = [word for word in digits if digits[word] == max(3, *digits.values())]
    return longest[0] if len(longest) == 1 else ""


def _is_litter(name: str, folder: str = "") -> bool:
    """Text is a receipt or a teacher's note, unless a platform has named it as a student's file."""
    text = name.lower().endswith(".txt") and ".ipynb" not in name.lower()
    return bool(_LITTER.search(name)) or (text and not _PLATFORM.search(f"{folder}/{name}"))


def _unpack(name: str, content: bytes, depth: int = 3) -> Iterator[Submission]:
    """Yield a file, or the files in it if it is a zip. Nothing is written to the disk."""
    if not (name.lower().endswith(".zip") and depth):
        yield Submission(name, content)
        return
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                inside = entry.filename.replace("\\", "/").removeprefix("./")
                if not (inside.endswith("/") or _is_litter(inside)):
                    yield from _unpack(f"{name}/{inside}", archive.read(entry), depth - 1)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        yield Submission(name, content, f"the zip cannot be opened: {error}")


def _files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    elif not (path / RECORDS).exists():
        for each in sorted(path.iterdir()):
            name = f"{each.name}/" if each.is_dir() else each.name
            if not _is_litter(name, path.name):
                yield from _files(each)


def _owners(names: list[str]) -> list[str]:
    """Guess whose each file is, from the first part of its path that not all of them share."""
    paths = [PurePosixPath(name).parts for name in names]
    while all(len(parts) > 1 and parts[0] == paths[0][0] for parts in paths):
        paths = [parts[1:] for parts in paths]
    owners = []
    for parts in paths:
        platform = _PLATFORM.match(parts[-1])
        own = (platform[1] or platform[2]) if platform else number_in(parts[-1])
        owners.append(
            "/".join(parts[:-1]) if parts[1:] and not platform else own or parts[0].split(".")[0]
        )
    return owners


def gather(paths: list[Path], suffix: str) -> list[Submission]:
    """Return the files with a suffix, and one file for each student who handed in none."""
    found = [
        submission
        for file in dict.fromkeys(file for path in paths for file in _files(path))
        for submission in _unpack(file.as_posix(), file.read_bytes())
    ]
    if not found:
        return []
    named = {path.as_posix() for path in paths}
    # A browser may have added a second suffix, but "work.ipynb - Colab.pdf" is only a printout.
    fits = re.compile(rf"{re.escape(suffix)}[^/]*(?<!\.pdf)(?<!\.html)(?<!\.py)$", re.I).search
    wanted = [bool(each.problem or each.name in named or fits(each.name)) for each in found]
    owners = _owners([each.name for each in found])
    served = {owner for owner, good in zip(owners, wanted, strict=True) if good}
    kept = []
    for each, good, owner in zip(found, wanted, owners, strict=True):
        if good:
            kept.append(each)
        elif owner not in served:
            kept.append(Submission(each.name, each.content, f"it is not a {suffix} file"))
            served.add(owner)
    return kept
