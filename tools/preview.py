"""Build one page and photograph it: python -m tools.preview book/01-blur.ipynb FOLDER

Given a deck, such as course/slides/01-blur.md, it photographs each slide. Run `make book` first.
"""

import argparse
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from nbformat import v4
from PIL import Image

from .build import build_pages
from .upkeep import browser, built, chapters

_HEIGHT = 1800  # of a picture, in pixels


def _outline(path: Path) -> str:
    """Return a page's headings alone, which is enough for links to it to resolve."""
    text = re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return "\n\n".join(re.findall(r"^#{1,3} .*", text, re.MULTILINE)) or f"# {path.stem}"


def copy_book(page: Path, source: Path) -> None:
    """Copy the book to `source`, with only one page whole and the rest cut down, for speed."""
    root = chapters.ROOT
    for folder in ("tools", "book/_static", "book/_templates"):
        shutil.copytree(root / folder, source / folder)
    for name in ("_config.yml", "_toc.yml"):
        shutil.copy(root / name, source)
    for _, name in chapters.contents():
        name += ".md" if "/reference/" in name else ".ipynb"
        original, copy = root / name, source / name
        copy.parent.mkdir(exist_ok=True)
        if original == page or original.stem == "bibliography":
            shutil.copy(original, copy)
        elif original.suffix == ".md":
            copy.write_text(_outline(original), encoding="utf-8")
        else:  # the prose holds the labels to which other pages refer
            cells = [c for c in chapters.read(original).cells if c.cell_type == "markdown"]
            chapters.write(v4.new_notebook(cells=cells), copy)


def _photograph(page: Any, folder: Path, name: str, columns: int) -> None:
    """Save the article as strips, `columns` of them side by side in each picture."""
    page.evaluate("document.querySelectorAll('details.solution').forEach(d => d.open = true)")
    box = page.locator("article.bd-article").bounding_box()
    whole = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=box, timeout=120_000)))
    for count, top in enumerate(range(0, whole.height, columns * _HEIGHT), start=1):
        sheet = Image.new("RGB", (columns * (whole.width + 20), _HEIGHT), "grey")
        for column in range(columns):
            y = top + column * _HEIGHT
            if y < whole.height:
                strip = whole.crop((0, y, whole.width, min(y + _HEIGHT, whole.height)))
                sheet.paste(strip, (column * (whole.width + 20), 0))
        sheet.save(folder / f"{name}-{count}.png")
        print(folder / f"{name}-{count}.png")


def _photograph_deck(source: Path, folder: Path) -> int:
    """Save each slide with all its steps shown, and return the number of faults."""
    from .pack import slides  # it needs the extra "course"

    (name,) = slides.build(built.SITE, folder / "html", [source])
    with browser.offline_page() as page:
        page.set_viewport_size({"width": 1280, "height": 720})
        browser.visit(page, folder / "html" / name)
        page.evaluate("Reveal.configure({fragments: false})")
        faults = page.evaluate("faults()") + page.locator(browser.BAD_MATHS).all_inner_texts()
        for count in range(page.evaluate("Reveal.getTotalSlides()")):
            page.evaluate("count => Reveal.slide(count)", count)
            page.screenshot(
                path=folder / f"{source.stem}-{count + 1:02}.png", animations="disabled"
            )
    print(*faults, f"The slides: {folder / source.stem}-*.png", sep="\n")
    return len(faults)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path, help="a chapter, a reference page or a deck")
    parser.add_argument("folder", type=Path, help="where the page and its pictures go")
    parser.add_argument("--phone", action="store_true", help="at a phone's width too")
    arguments = parser.parse_args()
    path, folder = arguments.page.resolve(), arguments.folder.resolve()
    if path.is_file() and path.parent == chapters.ROOT / "course" / "slides":
        return _photograph_deck(path, folder)
    if not path.is_file() or not path.is_relative_to(chapters.ROOT / "book"):
        parser.error(f"{arguments.page} is not a file in book/ or course/slides/")

    with tempfile.TemporaryDirectory() as scratch:
        copy_book(path, Path(scratch))
        result = build_pages(Path(scratch), Path(scratch))
        if result.returncode:
            print(result.stderr, file=sys.stderr)
        shutil.copytree(Path(scratch, "_build/html"), folder / "html", dirs_exist_ok=True)
    with browser.offline_page() as page:
        html = folder / "html" / path.relative_to(chapters.ROOT).with_suffix(".html")
        browser.visit(page, html)
        bad_maths = page.locator(browser.BAD_MATHS).all()
        for error in bad_maths:
            text = error.evaluate("error => error.closest('.math').textContent")
            print(f"bad maths: {text}", file=sys.stderr)
        _photograph(page, folder, f"{path.stem}-desktop", columns=2)
        if arguments.phone:
            page.set_viewport_size(browser.PHONE)
            browser.visit(page, html)
            _photograph(page, folder, f"{path.stem}-phone", columns=5)
    return result.returncode or len(bad_maths)


if __name__ == "__main__":
    sys.exit(main())
