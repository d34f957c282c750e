"""The ``kronlab`` command.

Each subcommand is a module with a ``SUMMARY``, ``register(parser)``, which adds its options, and
``run(args)``. They import what is slow to load only when they run.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._version import __version__
from ._messages import one_line_warnings, report, say, silence

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say("error", f"{message} (see `{self.prog} --help`)")
        raise SystemExit(2)


def _make_parser() -> argparse.ArgumentParser:
    # These load NumPy and SciPy, which takes long enough for somebody to press Ctrl-C.
    from . import _bench, _deblur, _demo, _info, _restore

    parser = _Parser(prog="kronlab", description="Remove blur from images.")
    parser.add_argument("--version", action="version", version=f"kronlab {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    modules = {
        "restore": _restore,
        "deblur": _deblur,
        "demo": _demo,
        "bench": _bench,
        "info": _info,
    }
    for name, module in modules.items():
        summary = module.SUMMARY
        command = commands.add_parser(name, help=summary)
        command.description = f"{summary[0].upper()}{summary[1:]}."
        command.set_defaults(run=module.run)
        module.register(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name; by default those of this process.

    Returns
    -------
    int
        0 for success, 1 for an error, 2 for wrong usage and 130 for an interruption.
    """
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed, as by ``>&-`` or under pythonw
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows pipe cannot encode every file name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    except BrokenPipeError:  # the reader has had enough, as in `kronlab info | head -1`
        silence(sys.stdout)
        return 1


def _run(argv: Sequence[str] | None) -> int:
    try:
        parser = _make_parser()
        args = parser.parse_args(argv)
        if not hasattr(args, "run"):
            parser.print_help()
            return 2
        with one_line_warnings():
            code = args.run(args)
        sys.stdout.flush()
    except Exception as error:
        report(error)
        return 1
    return code or 0
