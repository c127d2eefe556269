import base64
import re
from xml.etree import ElementTree

import pytest

import neo_decoders as nd
from neo_decoders.evaluation.experiment import run_experiment
from neo_decoders.evaluation.ranking import Ranking
from neo_decoders.notes import Note
from neo_decoders.report.comparison import comparison_sections
from neo_decoders.report.content import Facts, Section, number
from neo_decoders.report.page import Page
from support.command import Html
from support.reaching import reaching

ODD = '"><script>alert(1)</script><img src=x> $\\a$ &amp;'
LABELS = [ODD, "mine"]


@pytest.fixture(scope="module")
def page():
    data = reaching(epochs=[ODD[::-1]] * 300 + ["hold"] * 300)
    decoders = dict(zip(LABELS, ["kalman", nd.get_decoder("kalman", lag="1 s")], strict=True))
    ranking = Ranking(run_experiment(decoders, data, n_folds=2).outcomes[""])
    sections = [Section(ODD, [ODD, Facts(ODD, {ODD: "\udcff\x00"})])]
    sections += comparison_sections(ranking, ODD)
    return Html(Page(ODD, ODD, sections, ODD, [ODD]).html())


def pictures(page):
    return {i["alt"]: base64.b64decode(i["src"].partition(",")[2]) for i in page.all("img")}


def test_the_page_refers_to_nothing_outside_itself(page):
    links = [a[key] for _, a in page.elements for key in ("src", "href") if key in a]
    ids = {f"#{attributes['id']}" for attributes in page.all("section")}
    assert links and all(link.startswith("data:image/svg") or link in ids for link in links)
    assert "url(" not in page.text and "@import" not in page.text


def test_names_stay_text(page):
    assert page.text.count(ODD) >= 12 and "\\udcff\\x00" in page.text
    assert not page.all("script") and len(page.all("img")) == 10
    for picture in pictures(page).values():
        assert not [node for node in ElementTree.fromstring(picture).iter() if "script" in node.tag]


def test_a_decoder_has_one_colour_in_the_table_and_in_its_figures(page):
    swatches = [re.search("#.{6}", each["style"])[0].lower() for each in page.all("i")[:2]]
    assert len(set(swatches)) == 2
    for label, own, other in zip(LABELS, swatches, swatches[::-1], strict=True):
        figures = [svg.decode() for caption, svg in pictures(page).items() if label in caption]
        assert len(figures) == 4 and all(own in svg and other not in svg for svg in figures)


def test_notes_are_listed_once_as_text_with_the_warnings_first():
    routine = Note("read", "guessed", "time_unit", "Taken as seconds.")
    warned = Note("fit", "left out", "silent_units", ODD, warned=True)
    page = Html(Page("", "", [], "", notes=[routine, warned, routine]).html())
    assert len(page.all("tr")) == 3 and not page.all("script") and not page.all("img")
    cells = ["fit", "left out", ODD, "read", "guessed", routine.message]
    places = [page.text.index(cell, page.text.index("what was done")) for cell in cells]
    assert places == sorted(places)


def test_a_page_without_notes_says_so():
    page = Html(Page("", "", [], "").html())
    assert "Nothing was guessed" in page.text and not page.all("table")


@pytest.mark.parametrize(
    ("value", "text"),
    [(6.1049, "6.10"), (0.00123, "0.00123"), (5790.2, "5790"), (2e-7, "2.00e-07"), (0, "0")],
)
def test_numbers_keep_three_figures_in_any_unit(value, text):
    assert number(value) == text and number(float("nan")) == "–"
