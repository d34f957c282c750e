"""Take a figure, equation, box, table or lines of code from a built chapter, by its label.

A deck quotes them and does not copy them, so each has one source. The labels are listed in
book/reference/slides.md.
"""

import copy
import re
import textwrap

from bs4 import Tag
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from ..upkeep import labels


class MissingLabelError(LookupError):
    """A label fits nothing in the chapter, or more than one thing."""


def _words(element: Tag) -> str:
    return " ".join(element.get_text(" ").split())


def _only(candidates: list[Tag], words: str = "") -> Tag:
    """Return the one candidate that holds some words, however they are spaced."""
    wanted = "".join(words.split())
    found = [each for each in candidates if wanted in "".join(each.get_text().split())]
    if len(found) != 1:
        raise MissingLabelError(f"{len(found)} things in the chapter fit it")
    return found[0]


def _figure(page: Tag, anchor: str, words: str) -> str:
    """Return a picture or a slider. Its caption goes to the speaker's notes."""
    if not words:
        raise MissingLabelError("add a colon and words from the caption, in case it is renumbered")
    caption = _only(page.select(f".cell:has(#{anchor}) + .figure-caption"), words)
    pictures = page.select(f"#{anchor} .kronlab-explorer, #{anchor} > img")
    name = caption.strong.get_text().rstrip(".")
    return (
        f"<figure>{''.join(map(str, pictures))}<figcaption>{name}</figcaption></figure>"
        f'<div class="for-notes"><p>{caption.decode_contents()}</p></div>'
    )


def _question(page: Tag, name: str) -> str:
    parts = [_only(page.select("p.question"), f"{name}.")]
    while (after := parts[-1].find_next_sibling()) and "answer" in after.get("class", []):
        parts.append(after)
    question = copy.copy(parts[0])
    question.strong.extract()
    return "".join(map(str, [question, *parts[1:]]))


def _code(page: Tag, words: str) -> str:
    """Return the lines from "first words" to "last words", or a whole line or block."""
    first, _, last = (part.strip() for part in words.partition(" ... "))
    lines = _only(page.select(".highlight-ipython3 pre, .highlight-python pre"), first).get_text()
    lines = lines.splitlines()
    starts = [count for count, line in enumerate(lines) if first in line]
    if len(starts) != 1:
        raise MissingLabelError(f"{len(starts)} lines fit it")
    lines = lines[starts[0] :]
    if last:
        ends = [count + 1 for count, line in enumerate(lines) if last in line]
    else:
        indents = [len(line) - len(line.lstrip(" )]}")) for line in lines]
        ends = [n for n in range(1, len(lines)) if lines[n].strip() and indents[n] <= indents[0]]
        ends.append(len(lines))
    if not ends:
        raise MissingLabelError(f"no later line holds {last!r}")
    code = textwrap.dedent("\n".join(lines[: ends[0]])).rstrip()
    return highlight(code, PythonLexer(), HtmlFormatter())


def quote(page: Tag, label: str) -> str:
    """Return the HTML of the thing that a label such as "(2.4)" or "Table: steps" names."""
    name, _, words = (part.strip() for part in label.partition(":"))
    if name.startswith(labels.STATEMENTS) and labels.REFERENCE.fullmatch(name):
        boxes = page.select(".admonition")
        titled = [box for box in boxes if re.match(rf"{re.escape(name)}\b", _words(box))]
        return str(_only(titled, words))
    if reference := labels.REFERENCE.fullmatch(name):
        if name.startswith("Figure"):
            return _figure(page, labels.target(reference), words)
        return str(_only(page.select(f"div.math#{labels.target(reference)}"), words))
    if re.fullmatch(r"Question \d+", name):
        return _question(page, name)
    if name == "Code":
        return _code(page, words)
    selectors = {"Box": ".admonition", "Table": "table", "Output": ".cell_output pre"}
    if name not in selectors:
        raise MissingLabelError("it is no kind of label")
    return str(_only(page.select(selectors[name]), words))
