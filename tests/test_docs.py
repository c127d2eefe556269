import doctest
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text(p))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in EXAMPLE.finditer(text(page)):
        padding = "\n" * text(page).count("\n", 0, example.start(1))
        exec(compile(padding + example[1], page, "exec"), names)
    plt.close("all")


def test_links_lead_to_files():
    links = [(p, link) for p in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", text(p))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
def test_the_docstrings_examples_hold():
    sources = ROOT.glob("neo_decoders/**/*.py")
    paths = [path.relative_to(ROOT).with_suffix("") for path in sources if ">>> " in text(path)]
    results = [doctest.testmod(importlib.import_module(".".join(path.parts))) for path in paths]
    assert sum(each.attempted for each in results) and not any(each.failed for each in results)
