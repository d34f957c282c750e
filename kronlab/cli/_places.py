"""Name each result, so that it stays tied to its source.

``monday/a.png`` and ``tuesday/a.png`` both want to give ``out/a-restored.png``. The first to come
gets that name, and the other ``a-restored-2.png``. A hidden list in the folder remembers which is
whose, so that a later run neither skips the wrong picture nor overwrites another's result.
"""

import hashlib
import itertools
import json
import mimetypes
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

#: Each line holds a result's name and the mark of its source. A later line overrules an earlier.
SOURCES = ".kronlab-sources"
#: The options that name a result, and what each adds to the image's name inside a folder.
ENDINGS = {"output": "", "figure": "-figure", "save_psf": "-psf"}


def is_folder(text: str) -> bool:
    """Return whether an option's value names a folder, as ``out`` and ``2026.12.25`` do."""
    from PIL import Image

    from ..files.writing import FORMATS

    path = Path(os.path.expanduser(text))
    if text.endswith(("/", os.sep)) or path.is_dir() or not path.suffix:
        return True
    suffix = path.suffix.lower()
    if suffix in FORMATS or path.is_file():
        return False
    # A format that cannot be written is a mistake to point out, and no name for a folder.
    _, common_types = mimetypes.MimeTypes().types_map
    return suffix not in {*Image.registered_extensions(), *common_types, ".npz", ".gz", ".fz"}


def identity(path: Path) -> str:
    """Return a text that is the same for all the names of one file."""
    return os.path.realpath(path).casefold()  # Windows and macOS ignore case


@dataclass
class Namer:
    """Gives out the names of one run. Those in `taken` are not given, even with ``--force``."""

    ending: str
    taken: set[str]
    _marks: dict[Path, dict[str, str]] = field(default_factory=dict)

    def places(self, image: Path, folders: Mapping[str, Path]) -> dict[str, Path]:
        """Return a file in each option's folder. They share a number, if they need one."""
        chosen: dict[str, Path] = {}
        for number in itertools.count(1):
            places = {
                option: folder / self._name(image, option, number)
                for option, folder in folders.items()
            }
            existing = [path for path in places.values() if os.path.lexists(path)]
            if any(identity(path) in self.taken for path in places.values()):
                continue
            if not all(self._owner(path) in (None, _mark_of(image, path)) for path in existing):
                continue
            if existing:  # its own earlier results
                chosen = places
                break
            chosen = chosen or places
            # A gap that a deleted result has left may hide this image's own, further on.
            if not any(path.name in self._listed(path.parent) for path in places.values()):
                break
        self.taken.update(map(identity, chosen.values()))
        return chosen

    def remember(self, image: Path, result: Path) -> None:
        """Note the source of a result that has been written."""
        mark = _mark_of(image, result)
        if self._owner(result) != mark:
            self._listed(result.parent)[result.name] = mark
            # Appending lets several runs share a folder.
            with open(result.parent / SOURCES, "a", encoding="ascii") as file:
                file.write("\n" + json.dumps([result.name, mark]))

    def _name(self, image: Path, option: str, number: int) -> str:
        from ..files.writing import output_beside

        usual = output_beside(image, self.ending)
        numbering = f"-{number}" if number > 1 else ""
        suffix = usual.suffix if option == "output" else ".png"
        return f"{usual.stem}{ENDINGS[option]}{numbering}{suffix}"

    def _owner(self, result: Path) -> str | None:
        """Return the mark of a result's source, or None if that is unknown.

        Most results need no line in the list, since their name is that of a file beside them or in
        the folder above.
        """
        if listed := self._listed(result.parent).get(result.name):
            return listed
        stem, _, ending = result.stem.rpartition(f"-{self.ending}")
        if ending in ENDINGS.values():  # with no number
            folder = result.parent.resolve()
            for home in (folder, folder.parent):
                namesake = home / f"{stem}{result.suffix}"
                if namesake.is_file():
                    return _mark_of(namesake, result)
        return None

    def _listed(self, folder: Path) -> dict[str, str]:
        folder = folder.resolve()
        if folder not in self._marks:
            self._marks[folder] = _read_list(folder / SOURCES)
        return self._marks[folder]


def _read_list(path: Path) -> dict[str, str]:
    marks = {}
    with suppress(FileNotFoundError, NotADirectoryError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that a full disk cut short
                name, mark = json.loads(line)
                marks[name] = mark
    return marks


def _mark_of(image: Path, result: Path) -> str:
    """Return what stands for `image` in the list beside its result. It gives away no path."""
    path = str(image.parent.resolve() / image.name)
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        path = os.path.relpath(path, result.parent.resolve())  # still true if both are moved
    path = os.path.normcase(path).replace(os.sep, "/")
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
