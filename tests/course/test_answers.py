"""The teacher sees all of a written answer, and no answer changes another."""

import base64
import io
import json

import pytest
from bs4 import BeautifulSoup
from nbformat import v4
from PIL import Image

from tools.pack import assignments
from tools.pack.examiner.key import cells_of
from tools.pack.marks import answers
from tools.pack.marks.parts import Result
from tools.upkeep import browser, chapters

SOURCE = assignments.COURSE / "assignments/2-choosing-lambda.ipynb"
QUESTIONS, GIVEN = assignments.key_of(SOURCE).written, cells_of(chapters.read(SOURCE))
BLANK = "_Type your answer here, replacing this text._"


def png():
    file = io.BytesIO()
    Image.new("L", (3, 2)).save(file, "png")
    return base64.b64encode(file.getvalue()).decode()


@pytest.fixture
def found(handouts):
    """Return what the teacher sees of a handout with this answer to Question 6."""
    handout = (handouts / "students/assignments" / SOURCE.name).read_text(encoding="utf-8")

    def found(answer="", outputs=(), change=("", "")):
        text = handout.replace(BLANK, json.dumps(answer)[1:-1], 1).replace(*change)
        notebook = json.loads(text)
        starts = [n for n, c in enumerate(notebook["cells"]) if "Question 6" in str(c["source"])]
        if outputs:
            cell = v4.new_code_cell("show()") | {"outputs": list(outputs)}
            notebook["cells"].insert(starts[0] + 1, cell)
        return answers.find(notebook, QUESTIONS, GIVEN)

    return found


def parsed(html):
    return BeautifulSoup(html, "html.parser")


def shown(**data):
    return {"data": {kind.replace("_", "/"): value for kind, value in data.items()}}


def test_an_answer_stays_text(found):
    answer = found("If $a<b$ then <script>x()</script>\n\n\\begin{align}a\\\\<b\\end{align}")
    assert not parsed(answer["q6"]).script and "No answer" in answer["q7"]
    wanted = r"If \(a<b\) then <script>x()</script> \begin{align}a\\<b\end{align}"
    assert parsed(answer["q6"]).text.split() == wanted.split()


def test_an_answer_ends_at_the_next_questions_heading(found):
    answer = found(change=("### Question 7", r"One more thing.\n\n### Question 7"))
    assert "One more thing." in answer["q6"] and "No answer" in answer["q7"]
    assert "heading is gone" in found(change=("### Question 7", "###"))["q7"]
    assert "Mine" in found(change=("### Question 7:", "## Question 7. Mine"))["q7"]


@pytest.mark.parametrize(
    "heading",
    [
        "### Question 2 showed this",
        "# Question 7 is next",
        "## Question 9",
        "```\n# Question 1\n```",
    ],
)
@pytest.mark.parametrize("change", [("", ""), ("### Question 2:", "###")])
def test_a_students_own_heading_hides_nothing(found, heading, change):
    answer = found(f"First.\n\n{heading}\n\nThe rest.", change=change)
    assert "First." in answer["q6"] and "The rest." in answer["q6"]
    assert "No answer" in answer["q7"]


def test_a_line_that_the_handout_has_too_is_kept():
    table = "| λ | error |\n|:--|:--|\n| 1 | 2 |"
    handout = [("markdown", "### Question 1\n\n| λ | error |\n|:--|:--|")]
    notebook = {"cells": [v4.new_markdown_cell(text) for text in (handout[0][1], table)]}
    (answer,) = answers.find(notebook, {"q1": {"rubric": ""}}, handout).values()
    assert [cell.text for cell in parsed(answer).select("th, td")] == ["λ", "error", "1", "2"]


@pytest.mark.parametrize(
    "output",
    [
        shown(text_plain="<Markdown object>", text_markdown=["| error |\n", "|:--|\n| 0.42 |"]),
        shown(
            text_plain="...",
            text_html="<style>*{display:none}</style><table><td onclick='x()'>0.42<script>x()",
        ),
    ],
)
def test_a_table_is_a_table(found, output):
    page = parsed(found(outputs=[output])["q6"])
    assert page.td.text == "0.42" and not page.select("script, style, [onclick]")


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ({"text": "draw\n" * 1200 + "RESULT"}, "draw\n" * 1200 + "RESULT"),
        ({"text": "x" * 200_994 + "RESULT"}, "1,000 characters are cut"),
        ({"text": "x" * 300_000 + "RESULT"}, "RESULT"),
        ({"ename": "ValueError", "evalue": "no root"}, "ValueError: no root"),
        (shown(text_plain="<Math object>", text_latex="$x^2$"), r"\(x^2\)"),
        (shown(text_html="<div></div><script>plot()</script>"), "cannot be shown here"),
        ("not an output", "damaged"),
    ],
    ids=range(7),
)
def test_an_output_is_shown_or_said_to_be_missing(found, output, words):
    assert words in parsed(found(outputs=[output])["q6"]).text


def write(folder, **written):
    """Write the page for some students, each with two answers, and return its path."""
    results = {name: Result(name, name, answers=each) for name, each in written.items()}
    part = {"title": "Test", "written": QUESTIONS}
    answers.write_page(folder / "written.html", part, results, folder / ".records")
    return folder / "written.html"


def test_every_kind_of_picture_is_drawn_and_none_is_fetched(found, page, tmp_path):
    url = f"data:image/png;base64,{png()}"
    drawing = '<svg xmlns="http://www.w3.org/2000/svg" width="3" height="2"/>'
    outputs = [shown(image_png=png()), {"data": {"image/svg+xml": drawing}}]
    outputs.append(shown(text_html=f'<div><img src="{url}"></div>'))
    answer = found(f'![a]({url}) <img width="9" src="{url}"> ![b](plot.png)', outputs)
    browser.visit(page, write(tmp_path, ada=answer))
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [3] * 5
    assert "plot.png, which is not in the notebook" in page.inner_text("article")


def test_a_students_latex_stays_their_own(found, page, tmp_path):
    labelled = "\\begin{equation}\n\\alpha=\\lambda \\label{eq:1}\n\\end{equation}"
    first = found(
        r"$\renewcommand{\alpha}{7} \def\lambda{8} \newcommand{\mine}{9}$" + f"\n\n{labelled}"
    )
    first["q7"] = r"<p>\(\mine\)</p>"
    with browser.console_errors(page) as errors:
        browser.visit(page, write(tmp_path, ada=first, bob=found(labelled)))

    def maths(author):
        formulas = page.locator(f"[data-author={author}] mjx-assistive-mml").all_text_contents()
        return "".join(formulas)

    assert errors == [] and maths("ada") == "7=89" and maths("bob") == "α=λ"
    assert "λ" in maths("teacher")
