"""Run a command on each of its images, so that one failure or one shared name costs no other."""

import argparse
import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from .._errors import InputError
from .._warnings import warn
from . import _job
from ._messages import one_line_warnings, report, say
from ._places import ENDINGS, Namer, identity, is_folder


@dataclass(frozen=True)
class _Outputs:
    """Where results go, by option: to a file that the user has named, or into a folder."""

    files: dict[str, Path]
    folders: dict[str, Path]


def run(args: argparse.Namespace, ending: str, work: Callable[[_job.Job], None]) -> int:
    """Do the `work` on every image, and return the exit code. Results are named with `ending`."""
    helpers = _job.helper_files(args)
    outputs = _outputs(args)
    images = _expand([args.image, *args.more])
    if len(images) > 1:
        images = _originals(images, helpers, list(outputs.folders.values()), ending)
    several = len(images) > 1
    if several and outputs.files:
        option, path = next(iter(outputs.files.items()))
        flag = option.replace("_", "-")
        raise InputError(f"with several images --{flag} must name a folder, not {path}")
    psf = _job.given_psf(args)
    namer = Namer(ending, taken=set(map(identity, images + helpers)))

    def process(image: Path) -> None:
        folders = dict(outputs.folders)
        if args.output is None:
            folders["output"] = image.parent
        places = namer.places(image, folders)
        written = [path for path in places.values() if not path.exists()]
        task = vars(args) | outputs.files | places | {"image": image, "several": several}
        try:
            work(_job.begin(argparse.Namespace(**task), psf))
            written = list(places.values())
        except MemoryError as error:
            if type(error) is MemoryError and error.args:  # one of ours, which has its own advice
                raise
            raise MemoryError(f"try a smaller --tile or crop the image. {error}".strip()) from error
        finally:  # the picture may be new, though its figure then fails
            for path in filter(Path.exists, written):
                namer.remember(image, path)

    if several:
        return _process_all(process, images, quiet=args.quiet)
    process(images[0])
    return 0


def _process_all(process: Callable[[Path], None], images: list[Path], *, quiet: bool) -> int:
    failed = []
    hidden = True if quiet else None  # None leaves it to tqdm, which looks for a terminal
    with tqdm(images, unit="file", leave=False, disable=hidden, mininterval=0) as bar:
        for image in bar:
            bar.set_description(image.name)
            try:
                with one_line_warnings(image):
                    process(image)
            except Exception as error:
                report(error, image)
                failed.append(str(image))
    if not failed:
        return 0
    say("error", f"{len(failed)} of {len(images)} images failed: {', '.join(failed)}")
    return 1


def _outputs(args: argparse.Namespace) -> _Outputs:
    files, folders = {}, {}
    for option in ENDINGS:
        text = vars(args).get(option)
        if text is None:
            continue
        path = Path(os.path.expanduser(text))
        if is_folder(text):
            folders[option] = path
        else:
            files[option] = path
    return _Outputs(files, folders)


def _expand(names: list[Path]) -> list[Path]:
    """Return each file once, expanding ``*`` and ``?`` where the shell has not, as on Windows."""
    files: dict[str, Path] = {}
    for name in map(os.path.expanduser, names):
        matches = []
        if not os.path.lexists(name):
            pattern = name.replace("[", "[[]")  # a bracket is part of a name, as in "trip[1]"
            matches = sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))
        for match in matches or [name]:  # a name that matches nothing fails in its turn
            files.setdefault(os.path.realpath(match), Path(match))
    return list(files.values())


def _originals(
    images: list[Path], helpers: list[Path], folders: list[Path], ending: str
) -> list[Path]:
    """Leave out what a pattern such as ``**/*.png`` catches by accident."""
    from ..files.writing import output_beside

    sources = {output_beside(image, ending).stem: image for image in images}
    extras = "|".join(ENDINGS.values())
    # The last group is for the record of a saved PSF, whose stem is the PSF's whole name.
    result_name = re.compile(rf"(.*-{ending})({extras})(-\d+)?(\.png)?")
    helper_files, output_folders = set(map(identity, helpers)), set(map(identity, folders))
    originals = []
    for image in images:
        as_result = result_name.fullmatch(image.stem)
        if as_result and as_result[1] in sources:
            source = sources[as_result[1]]
            warn(f"skipped {image}, which is named as an earlier result of {source}")
        elif as_result and identity(image.parent) in output_folders:
            warn(f"skipped {image}, which is named as an earlier result")
        elif identity(image) in helper_files:
            warn(f"skipped {image}, which holds the PSF or the weights")
        else:
            originals.append(image)
    return originals or images
