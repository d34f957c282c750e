"""Turn the book's web pages into pages for paper, where nothing moves, folds or is clicked."""

import json
import posixpath
import re
from pathlib import Path
from urllib.parse import urlsplit

from bs4 import Tag

from . import built, chapters
from .built import fragment

#: These serve somebody at a keyboard.
ONLINE_ONLY = [f"book/reference/{name}" for name in ("api", "layout", "maintaining", "slides")]

_POINTER = re.compile(r"\b(sliders?|buttons?|sidebar|folded (cell|code)s?)\b", re.IGNORECASE)
_SENTENCE_END = re.compile(r"(?:(?<=[.?!])|(?<=[.?!]</strong>))\s+(?=[A-Z<])")


def _key(name: str, anchor: str = "") -> str:
    """Return an id that is unique in the whole book."""
    return "-".join(filter(None, [posixpath.basename(name).removesuffix(".html"), anchor]))


def _join(page: Tag, name: str) -> None:
    """Turn a page's ids and links into ones within a single document."""
    for element in page.select("[id]"):
        element["id"] = _key(name, element["id"])
    page.h1["id"] = _key(name)
    for link in page.select("a[href]"):
        url = urlsplit(link["href"])
        if url.scheme:
            continue
        if _key(url.path) in map(_key, ONLINE_ONLY):
            link.unwrap()
        else:
            link["href"] = "#" + _key(url.path or name, url.fragment)


def _stills(explorer: Tag) -> list[Tag]:
    """Return an explorer's first frame, the one it opens with, and its last, each labelled."""
    frames, stills = explorer["data-frames"].split(), []
    for index in sorted({0, frames.index(explorer.img["src"]), len(frames) - 1}):
        rest, settings = index, []
        for label in reversed(explorer.select("label")):  # the last slider varies fastest
            values = json.loads(label.input["data-labels"])
            rest, position = divmod(rest, len(values))
            settings.insert(0, f"{label.span.get_text()} = {values[position]}")
        still = fragment(f'<div class="still"><p></p><img src="{frames[index]}"></div>')
        still.p.string = ", ".join(settings)
        stills.append(still)
    return stills


def _drop_pointers(page: Tag) -> None:
    """Remove each sentence that points at a slider, a button, the sidebar or folded code."""
    for paragraph in page.select("p"):
        if _POINTER.search(paragraph.get_text()):
            sentences = _SENTENCE_END.split(paragraph.decode_contents())
            kept = " ".join(text for text in sentences if not _POINTER.search(text))
            paragraph.clear()
            paragraph.extend(list(fragment(f"<p>{kept}</p>").contents))
            if not kept:
                paragraph.extract()


def _fix_figures(page: Tag) -> None:
    """Replace each explorer by stills, and keep each picture with its caption."""
    for explorer in page.select(".kronlab-explorer"):
        explorer.replace_with(*_stills(explorer))
    for caption in page.select("p.figure-caption"):
        output = caption.find_previous_sibling().select_one(".cell_output")
        figure = caption.wrap(fragment("<figure></figure>"))
        figure["id"] = output.attrs.pop("id")
        figure.insert(0, *output.select("div.still, :not(.still) > img"))


def _take_answers(page: Tag, back: Tag) -> None:
    """Move a chapter's answers and solutions to `back`."""
    if not (questions := page.select("p.question")):
        return
    back.append(fragment(f'<h2 id="answers-{page.h1["id"]}">{page.h1.get_text()}</h2>'))
    back.append(fragment("<h3>Check yourself</h3>"))
    questions[0].find_previous_sibling().string = "The answers are at the back of the book."
    for question in questions:
        back.append(fragment(f'<p class="question">{question.strong}</p>'))
        for answer in question.find_next_siblings():
            if answer.name != "details":
                break
            choice = answer.summary.decode_contents()
            back.append(
                fragment(f'<p class="choice">{choice[:3]} {answer.p.decode_contents()}</p>')
            )
            answer.replace_with(fragment(f'<p class="choice">{choice}</p>'))
    for exercise in page.select("section.exercise"):
        solution, key = exercise.select_one("details.solution"), f"solution-{exercise['id']}"
        solution.summary.extract()
        back.append(fragment(f'<h3 id="{key}">{exercise.h3.decode_contents()}</h3>'))
        back.extend(list(solution.contents))
        solution.replace_with(fragment(f'<p class="onward"><a href="#{key}">Solution</a></p>'))


def gather(site: Path) -> list[tuple[str, Tag]]:
    """Return each page with the name of its part. The solutions follow the reference pages."""
    back = fragment('<section><h1 id="solutions">Answers and solutions</h1></section>')
    pages = []
    for part, name in chapters.contents():
        if name in ONLINE_ONLY:
            continue
        page = built.article(site, name)
        _join(page, name)
        if not name.startswith("book/reference/"):
            _drop_pointers(page)
        _fix_figures(page)
        _take_answers(page, back)
        pages.append((part, page))
    return [*pages, ("At the back", back)]
