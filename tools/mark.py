"""Mark a class on this machine: python tools/mark.py GRADER.zip SUBMISSIONS --into marks

It runs the students' code with your own rights. Gradescope and `otter grade` use a container.
"""

import argparse
import csv
import glob
import hashlib
import re
import sys
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

if not __package__:  # it was started by its path, perhaps from another folder
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from tools.pack.marks import gradebook, tables
from tools.pack.marks.parts import SECONDS, Assignment, Project, Result, read_notebook, run_otter
from tools.pack.marks.submissions import Submission, gather


def mark(grader: Path, notebook: Path, seconds: float = SECONDS) -> dict[str, tuple[float, float]]:
    """Return the marks gained and the marks available, for each question that has tests."""
    cells = read_notebook(notebook.read_bytes())[1]
    return {t["name"]: (t["score"], t["max_score"]) for t in run_otter(grader, cells, seconds)}


def _mark_class(
    part: Assignment | Project, submissions: list[Submission], book: gradebook.Marks | None
) -> Iterator[Result]:
    """Yield each result, with its progress shown and its record kept."""
    version, seen = hashlib.sha256(part.grader.read_bytes()).hexdigest(), Counter()
    for count, each in enumerate(submissions, 1):
        print(f"[{count}/{len(submissions)}] {each.name}: ", end="", file=sys.stderr, flush=True)
        result = Result(each.name, part.number(each), grader=version)
        # Named by content, so that a second download of a file finds the marks given to the first.
        label = re.sub(r"[^A-Za-z\d]", "", result.number)[:20] or "unknown"
        label += f"_{hashlib.sha256(each.content).hexdigest()[:6]}"
        seen[label] += 1
        if seen[label] > 1:
            label += f"_{seen[label]}"
        earlier = book.results.get(label) if book else None
        if earlier and earlier.marks and earlier.grader == version:
            result = earlier
            result.answers = part.answers(each)
        else:
            try:
                part.mark(each, result)
            except (RuntimeError, ValueError) as error:  # one bad file must not stop the class
                result.problem = str(error)
        if book:
            book.add(label, result, each)
        total = f"{sum(result.marks.values()):g} of {sum(part.maxima.values())}"
        print(f"{total} ({result.problem})" if result.problem else total, file=sys.stderr)
        yield result


def _print_table(part: Assignment | Project, submissions: list[Submission]) -> list[Result]:
    """Print the marks for code, each row as soon as it is known."""
    counts = Counter(gradebook.identity(part.number(each)) for each in submissions)
    sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="", line_buffering=True)
    writer = csv.DictWriter(
        sys.stdout, ["file", gradebook.NUMBER, *part.maxima, "total", "problem"]
    )
    writer.writeheader()
    results = []
    for result in _mark_class(part, submissions, None):
        problems = filter(None, [result.problem, *gradebook.flags(result.number, counts)])
        row = {"file": result.file, gradebook.NUMBER: result.number, "problem": "; ".join(problems)}
        row |= result.marks | ({"total": sum(result.marks.values())} if result.marks else {})
        writer.writerow({name: tables.cell(value) for name, value in row.items()})
        results.append(result)
    return results


def _collect(folder: Path) -> None:
    table, to_do = gradebook.collect(folder)
    unmarked = [
        each for each in to_do if re.fullmatch(r".*\): (\w+ is not yet marked(; )?)+", each)
    ]
    lines = [each for each in to_do if each not in unmarked]
    if unmarked:
        lines.append(f"Submissions that wait only for written marks: {len(unmarked)}")
    print("\n".join([*lines, f"The course's table is {table}"]), file=sys.stderr)


def _run(grader: Path, paths: list[Path], into: Path | None) -> int:
    # A shell on Windows leaves *.ipynb as it is.
    paths = [
        Path(p)
        for path in paths
        for p in ([] if path.exists() else sorted(glob.glob(str(path)))) or [path]
    ]
    if missing := [path for path in [grader, *paths] if not path.exists()]:
        raise ValueError(f"there is no file {missing[0]}")
    try:
        part = Project(grader) if grader.suffix == ".npz" else Assignment(grader)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise ValueError(f"{grader} is neither a grader nor a project's truth: {error}") from None
    if not (submissions := gather(paths, part.suffix)):
        raise ValueError(f"there are no submissions in {paths[0]}")
    if not into:
        return int(not all(result.marks for result in _print_table(part, submissions)))
    about = {"title": part.title, "maxima": part.maxima, "written": part.written}
    with gradebook.locked(into):
        book = gradebook.Marks(into / part.name, about)
        book.update()  # a sheet that cannot be read is better refused before the marking
        try:
            results = list(_mark_class(part, submissions, book))
        finally:  # once, and not after each student, which would take the square of their number
            book.update()
            book.write_answers()
        page = book.folder / "written.html"
        print(f"Read {page}, and enter marks in {book.sheet}", file=sys.stderr)
        _collect(into)
    return int(not all(result.marks for result in results))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("grader", type=Path, nargs="?", help="an assignment's grader, or the project's truth")
    add("submissions", type=Path, nargs="*", help="files, folders or zips")
    add(
        "--into", type=Path, metavar="FOLDER", help="keep marks and feedback; or else print a table"
    )
    add("--collect", type=Path, metavar="FOLDER", help="take in the written marks, and add up")
    arguments = parser.parse_intermixed_args()
    if bool(arguments.collect) == bool(arguments.submissions):
        parser.error("give a grader and the submissions, or --collect FOLDER alone")
    try:
        if not arguments.collect:
            return _run(arguments.grader, arguments.submissions, arguments.into)
        if not arguments.collect.is_dir():
            raise ValueError(f"there is no folder {arguments.collect}")
        with gradebook.locked(arguments.collect):
            _collect(arguments.collect)
    except PermissionError as error:
        parser.error(f"{error}. If a spreadsheet has the file open, close it and run this again")
    except (OSError, ValueError) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        parser.exit(130, "\nStopped. With --into, the same command goes on from here.\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
