"""The slides, in a browser with no network."""

import io
import re

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect
from pypdf import PdfReader

from tools.pack import slides
from tools.pack.quotes import MissingLabelError
from tools.upkeep import browser, chapters

SOURCES = sorted(slides.SOURCES.glob("*.md"))
every_deck = pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def decks(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("slides")
    slides.build(site, folder)
    return folder


def open_deck(page, decks, name):
    with browser.console_errors(page) as errors:
        browser.visit(page, decks / f"{name}.html")
    assert errors == []


def test_every_chapter_has_a_deck():
    assert [path.stem for path in SOURCES] == [path.stem for path in chapters.chapters()[1:]]


@every_deck
def test_a_deck_can_be_lectured_from(source):
    text = source.read_text(encoding="utf-8")
    assert [part[:40] for part in text.split("\n## ") if "Notes:" not in part] == []
    assert all(sign in text for sign in ["> **Predict.**", "@ Code:", "@ Figure", "@ Question"])

    cells = chapters.read(chapters.ROOT / "book" / f"{source.stem}.ipynb").cells
    chapter = "\n".join(cell.source + "\n" + chapters.printed_text(cell) for cell in cells)
    own_words = re.sub(r"(?m)^@ .*|\(\d+\.\d+\)|(?:[A-Z][a-z]+ |§)\d+\.\d+", "", text)
    decimal = re.compile(r"\d+\.\d+")
    assert set(decimal.findall(own_words)) - set(decimal.findall(chapter)) == set()


@every_deck
def test_a_deck_is_typeset_and_fits_the_screen(page, decks, source):
    open_deck(page, decks, source.stem)
    assert page.locator(".title > div p").inner_text().endswith("?")
    untypeset = ".math:not(:has(mjx-container, math)), merror"
    assert page.locator(f"{browser.BAD_MATHS}, {untypeset}").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    assert page.evaluate("faults()") == []
    unseen = page.locator("section.present mjx-assistive-mml")  # with a width, it shrinks slides
    assert not any(unseen.evaluate_all("all => all.map(each => each.clientWidth > 1)"))


@every_deck
def test_the_notes_give_a_questions_right_answer(decks, source):
    deck = BeautifulSoup((decks / f"{source.stem}.html").read_bytes(), "html.parser")
    for right in deck.select("details.right"):
        notes = right.find_parent("section").aside.get_text()
        assert re.search(r"\([a-d]\)", notes)[0] in right.summary.get_text()


def made(site, folder, text):
    source = folder / "02-tikhonov.md"
    source.write_text(f"Notes: none\n\n## A slide\n\n{text}\n", encoding="utf-8")
    return source, BeautifulSoup(slides.deck(source, site)[1], "html.parser").select_one(".body")


@pytest.mark.parametrize(
    ("label", "wanted", "unwanted"),
    [
        ("(2.1)", r"A v_i = \sigma_i u_i", "(2.2)"),
        ("(1.1)", r"\tag{1.1}", r"\tag{2.1}"),
        ("Theorem 2.1", "orthogonal", "Algorithm"),
        ("Code: def filtered", "return V @", "truncated"),
        ("Code: U, s, Vt = ... V = Vt.T", "V = Vt.T", "print"),
    ],
)
def test_a_label_quotes_its_own_thing(site, tmp_path, label, wanted, unwanted):
    text = made(site, tmp_path, f"@ {label}")[1].get_text()
    assert wanted in text and unwanted not in text


@pytest.mark.parametrize(
    "label",
    ["(2.99)", "(99.1)", "Figure 2.1", "Figure 2.1: Picard", "Box: the", "Code: nothing", "Map: a"],
)
def test_a_label_that_fits_nothing_or_two_things_fails_the_build(site, tmp_path, label):
    with pytest.raises(MissingLabelError, match=re.escape(f"02-tikhonov.md, '@ {label}'")):
        made(site, tmp_path, f"@ {label}")


def test_a_crowded_or_an_empty_slide_would_be_noticed(page, site, tmp_path):
    source, _ = made(site, tmp_path, "Little.\n\n## Another\n\n" + "A line.\n\n" * 30)
    slides.build(site, tmp_path, [source])
    open_deck(page, tmp_path, source.stem)
    empty, full = page.evaluate("faults()")
    assert empty.endswith("mostly empty") and full.endswith("too full")


def test_the_keys_turn_the_slides_a_slider_moves_and_the_notes_open(page, decks):
    open_deck(page, decks, "02-tikhonov")
    for _ in range(40):
        if not page.locator("section.present input:visible").count():
            page.keyboard.press("ArrowRight")
    picture, place = page.locator("section.present img"), page.evaluate("Reveal.getIndices()")
    before = picture.get_attribute("src")
    page.locator("section.present input").click(position={"x": 2, "y": 5})
    assert picture.get_attribute("src") != before

    with page.expect_popup() as opened:
        page.keyboard.press("s")
    opened.value.locator(".speaker-controls-notes", has_text="Picard plot").wait_for()
    opened.value.close()
    page.keyboard.press("ArrowRight")
    assert page.evaluate("Reveal.getIndices()") != place


def turn_to(page, selector):
    """Show the first slide that holds something, with all its steps."""
    find = "Reveal.getSlides().findIndex((slide) => slide.querySelector(selector))"
    page.evaluate(f"selector => Reveal.slide({find}, 0, 99)", selector)


def test_a_click_on_a_sliders_label_leaves_the_keys_to_the_deck(page, decks):
    open_deck(page, decks, "02-tikhonov")
    turn_to(page, "input")
    place = page.evaluate("Reveal.getIndices().h")
    page.locator("section.present label > span").first.click()
    page.keyboard.press("ArrowRight")
    assert page.evaluate("Reveal.getIndices().h") == place + 1


def test_the_projector_and_the_speakers_window_follow_each_other(page, decks):
    open_deck(page, decks, "02-tikhonov")
    turn_to(page, "input")
    slider, picture = "section.present input", "section.present img"
    page.locator(slider).fill("1")
    page.locator(slider).blur()
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    speaker = opened.value.frame_locator("#current-slide iframe")
    expect(speaker.locator(slider)).to_have_value("1", timeout=60_000)

    before = page.locator(picture).get_attribute("src")
    speaker.locator(slider).fill("0")
    expect(page.locator(picture)).not_to_have_attribute("src", before)
    turn_to(page, "details")
    speaker.locator("section.present summary").first.click()
    expect(page.locator("section.present details > p").first).to_be_visible()
    opened.value.close()


@pytest.mark.parametrize("query", ["", "?print-pdf"])
def test_a_deck_prints_one_whole_slide_a_page(page, decks, query):
    page.goto((decks / "10-pcg.html").as_uri() + query)
    page.evaluate("async () => { await MathJax.startup.promise; }")
    printed = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    headings = page.locator(".slides h1, .slides h2").all_text_contents()
    assert len(printed) == len(headings)
    last_words = page.locator(".slides .body").last.text_content().split()[-1]
    assert last_words in printed[-1].extract_text()
    for sheet, heading in zip(printed, headings, strict=True):
        assert heading.split()[0] in sheet.extract_text()

    page.evaluate("layOutPages()")
    assert not page.evaluate("[...document.querySelectorAll('.pages section')].some(overflows)")
