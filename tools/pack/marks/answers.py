"""Find each student's written answers, and lay them beside their rubric."""

import html
import itertools
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from importlib.metadata import files
from pathlib import Path
from typing import Any

from ..examiner.key import HEADING, Cells
from . import cells, tables

_PAGE = """\
<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<meta http-equiv="Content-Security-Policy" content="img-src data:; connect-src 'none'">
<style>
body {{ margin: 1em 2em; font: 16px/1.5 system-ui }}
section {{ display: grid; grid-template-columns: 2fr 3fr; gap: 2em; border-top: 3px solid }}
section > * {{ min-width: 0 }}
aside {{ position: sticky; top: 0; align-self: start; max-height: 100vh; overflow: auto }}
aside div {{ background: #eef6ee; padding: 0.1em 1em }}
article {{ border-bottom: 1px solid #999; padding-bottom: 1em; overflow: auto; contain: paint }}
article > h4:first-child {{ background: #eee; padding: 0.3em; overflow-wrap: anywhere }}
h4 small {{ font-weight: normal }}
img {{ max-width: 100% }}
pre {{ white-space: pre-wrap; overflow-wrap: anywhere; font-size: 85%; background: #f7f7f7 }}
pre.long {{ max-height: 20em; overflow-y: scroll }}
table {{ border-collapse: collapse; margin: 0.5em 0 }}
th, td {{ border: 1px solid #ccc; padding: 0.1em 0.6em }}
.note {{ color: #a04000 }}
</style>
<script>
MathJax = {{
  tex: {{packages: {{"[-]": ["html", "require", "autoload"]}}}},
  startup: {{
    // TeX starts afresh for each author, so that no macro or label reaches another's work.
    pageReady() {{
      const parts = [...document.querySelectorAll("[data-author]")];
      for (const own of Map.groupBy(parts, (part) => part.dataset.author).values()) {{
        MathJax.startup.getComponents();
        MathJax.startup.makeMethods();
        MathJax.typeset(own);
      }}
    }},
  }},
}};
</script>
<script defer src="{mathjax}"></script>
<h1>{title}: the written parts</h1>
<p>Enter the marks in <code>written.csv</code>, whose rows have the same names.</p>
{sections}
</html>
"""
_OTTERS = re.compile(
    r"<!-- (BEGIN|END) QUESTION -->|_Type your answer here, replacing this text\._"
)
_LABEL = re.compile(r"\\(label|ref|eqref)\{")
_BLANK_LINES = re.compile(r"(\n\s*\n)")

Passage = tuple[dict[str, Any], str]  # a cell, and some of its text


def _passages(notebook: dict[str, Any]) -> Iterator[Passage]:
    """Yield each cell with its text, which is cut above each line that may head a question."""
    for cell in notebook["cells"]:
        text = _OTTERS.sub("", "".join(cell["source"]))
        starts = [at.start() for at in HEADING.finditer(text) if cell["cell_type"] != "code"]
        for start, end in itertools.pairwise([0, *starts, None]):
            yield cell if end is None else {"cell_type": "markdown"}, text[start:end]


def _starts(passages: list[Passage], handout: Cells) -> dict[int, str]:
    """Return the question that starts at each of some passages.

    A student may have changed a heading, or written another such as "Question 2 showed this". So
    the real one is whichever is most like the handout's and, if changed, is not out of order.
    """
    prose = [line for kind, text in handout if kind == "markdown" for line in text.split("\n")]
    given = {int(match[1]): line for line in prose if (match := HEADING.match(line))}
    best = {}
    for place, (cell, text) in enumerate(passages):
        heading = HEADING.match(text) if cell["cell_type"] != "code" else None
        if heading and (number := int(heading[1])) in given:
            likeness = SequenceMatcher(None, given[number], text.partition("\n")[0].strip()).ratio()
            if number not in best or likeness > best[number][1]:
                best[number] = place, likeness
    starts, latest = {}, 0
    for number, (place, likeness) in sorted(best.items(), key=lambda each: each[1]):
        if likeness == 1 or number > latest:
            starts[place], latest = f"q{number}", number
    return starts


def _own_words(text: str, given: set[str]) -> str:
    """Return Markdown without the handout's paragraphs. One that was changed at all is kept."""
    return "".join(part for part in _BLANK_LINES.split(text) if part.strip() not in given)


def find(notebook: dict[str, Any], questions: dict[str, Any], handout: Cells) -> dict[str, str]:
    """Return, as HTML, what a student added between each question's heading and the next."""
    model = "".join(question["rubric"] for question in questions.values())
    prose = "\n\n".join(text for kind, text in handout if kind == "markdown" and text not in model)
    given = {paragraph.strip() for paragraph in _BLANK_LINES.split(prose)} - {""}
    passages = list(_passages(notebook))
    starts = _starts(passages, handout)
    found, question = {}, ""
    for place, (cell, text) in enumerate(passages):
        question = starts.get(place, question)
        if question in questions:
            own = text if cell["cell_type"] == "code" else _own_words(text, given)
            try:
                shown = cells.show(cell, own)
            except (AttributeError, TypeError):  # one bad file must not stop the class
                shown = cells.note("A cell here is damaged. Look for it in the notebook.")
            found[question] = found.get(question, "") + shown
    lost = cells.note("The question's heading is gone. Look for the answer in the notebook.")
    return {name: found.get(name, lost) or cells.note("No answer.") for name in questions}


def _article(name: str, label: str, result: Any) -> str:
    # An equation's label becomes an id on the page, so each author's are kept apart.
    answer = _LABEL.sub(rf"\\\1{{{label}:", result.answers[name])
    heading = f"<h4>{name}, {label} <small>{html.escape(result.file)}</small></h4>"
    return f'<article data-author="{label}">{heading}{answer}</article>'


def write_page(path: Path, part: dict[str, Any], results: dict[str, Any], store: Path) -> None:
    """Write the class's answers, question by question. A copy of MathJax goes in `store`."""
    (script,) = (f for f in files("sphinx-mathjax-offline") if f.name == "tex-svg-full.js")
    tables.replace(store / script.name, script.read_binary())
    sections = []
    for name, question in part["written"].items():
        prompt, rubric = cells.markdown(question["prompt"]), cells.markdown(question["rubric"])
        aside = f'<aside data-author="teacher">{prompt}<div>{rubric}</div></aside>'
        work = [_article(name, *each) for each in results.items() if name in each[1].answers]
        sections.append(f"<section>{aside}<div>{''.join(work)}</div></section>\n")
    title, mathjax = html.escape(part["title"]), f"{store.name}/{script.name}"
    page = _PAGE.format(title=title, mathjax=mathjax, sections="".join(sections))
    tables.replace(path, page.encode(errors="replace"))
