"""The report as one HTML file that needs no network and runs no script."""

import base64
import html
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files
from itertools import groupby
from pathlib import Path

from neo_decoders import __version__
from neo_decoders.files import atomic
from neo_decoders.messages import printable
from neo_decoders.notes import Note, merge
from neo_decoders.plots.style import color_for, distinct_colors
from neo_decoders.progress import track
from neo_decoders.registry.discovery import registry
from neo_decoders.report.charts import NARROW, WIDE, render
from neo_decoders.report.content import Chart, Facts, Item, Section, Table

_LIBRARIES = ("neo", "elephant", "quantities", "numpy", "scipy", "numba", "scikit-learn")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Page:
    """A report: what it is about, its result in a sentence, its sections, and what made it.

    `warnings` stand in a box at the top. `notes` are listed in a section of their own.
    """

    title: str
    lead: str
    sections: Sequence[Section]
    command: str
    warnings: Sequence[str] = ()
    notes: Sequence[Note] = ()

    def write(self, path: Path, *, overwrite: bool) -> None:
        text = self.html()
        with atomic(path, overwrite=overwrite) as draft:
            draft.write_text(text, encoding="utf-8")

    def html(self) -> str:
        with distinct_colors():
            charts = list(Section("", self.sections).charts())
            writer = _Writer({id(c): render(c, "svg") for c in track(charts, "Drawing figures")})
            bodies = [(section.title, writer.items(section.items)) for section in self.sections]
        bodies.append(("Notes", _notes(self.notes)))
        made = f"<pre>{_text(self.command)}</pre>{_facts(Facts('Versions', versions()))}"
        bodies.append(("How this was made", made))
        links = [f'<a href="#s{n}">{_text(title)}</a>' for n, (title, _) in enumerate(bodies)]
        sections = [
            f'<section id="s{n}"><h2>{_text(title)}</h2>\n{body}</section>\n'
            for n, (title, body) in enumerate(bodies)
        ]
        return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_text(self.title)}</title>
<style>{files(__package__).joinpath("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header>
<p class="origin">neo-decoders {__version__} · {datetime.now(UTC):%Y-%m-%d %H:%M} UTC</p>
<h1>{_text(self.title)}</h1>
<p class="lead">{_text(self.lead)}</p>
<nav>{" ".join(links)}</nav>
</header>
<main>
{_warnings(self.warnings)}
{"".join(sections)}</main>
</body>
</html>
"""


def versions() -> dict[str, str]:
    """The versions of what the numbers depend on, plugins included."""
    return {
        "neo-decoders": __version__,
        "Python": platform.python_version(),
        "libraries": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        "plugins": ", ".join(plugin.source for plugin in registry().plugins()[1:]) or "none",
    }


@dataclass
class _Writer:
    """Items as HTML. `pictures` holds each chart's SVG, by the chart's id."""

    pictures: dict[int, bytes]

    def items(self, items: Sequence[Item]) -> str:
        parts = []
        for are_charts, run in groupby(items, lambda item: isinstance(item, Chart)):
            inner = "\n".join(map(self._item, run))
            parts.append(f'<div class="figures">{inner}</div>' if are_charts else inner)
        return "\n".join(parts)

    def _item(self, item: Item) -> str:
        if isinstance(item, Section):
            return (
                f"<details{'' if item.folded else ' open'}><summary>{_text(item.title)}</summary>"
                f"{self.items(item.items)}</details>"
            )
        if isinstance(item, Chart):
            return self._figure(item)
        if isinstance(item, Table):
            return _table(item)
        return _facts(item) if isinstance(item, Facts) else f"<p>{_text(item)}</p>"

    def _figure(self, chart: Chart) -> str:
        """As an image, the SVG can neither run a script nor share ids with another."""
        source = base64.b64encode(self.pictures[id(chart)]).decode("ascii")
        width = chart.size[0]
        kind = "third" if width < NARROW else "half" if width < WIDE else "wide"
        return (
            f'<figure class="{kind}"><div class="scrolls"><img alt="{_text(chart.caption)}" '
            f'src="data:image/svg+xml;base64,{source}"></div>'
            f"<figcaption>{_text(chart.caption)}</figcaption></figure>"
        )


def _table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str, key: str | None = None) -> str:
        swatch = "" if key is None else f'<i style="background:{color_for(key)}"></i>'
        spelt = [_cell(cell, n >= table.n_labels) for n, cell in enumerate(cells)]
        spelt[0] = swatch + spelt[0]
        if tag == "th":  # a long name may break after an underscore
            spelt = [text.replace("_", "_<wbr>") for text in spelt]
        kinds = ["label"] * table.n_labels + ["number"] * len(cells)
        pairs = zip(kinds, spelt, strict=False)
        return f"<tr>{''.join(f'<{tag} class={kind}>{text}</{tag}>' for kind, text in pairs)}</tr>"

    keys: Sequence[str | None] = table.keys or [None] * len(table.rows)
    body = "\n".join(row(cells, "td", key) for cells, key in zip(table.rows, keys, strict=True))
    notes = "".join(f'<p class="note">{_text(note)}</p>' for note in table.notes)
    return (
        f'<h3>{_text(table.title)}</h3><div class="scrolls"><table>'
        f"<thead>{row(table.columns, 'th')}</thead><tbody>{body}</tbody></table></div>{notes}"
    )


def _cell(text: str, is_number: bool) -> str:
    value, sign, spread = text.partition(" ± ") if is_number else (text, "", "")
    return _text(value) + (f" <small>± {_text(spread)}</small>" if sign else "")


def _facts(facts: Facts) -> str:
    pairs = (f"<dt>{_text(k)}</dt><dd>{_text(value)}</dd>" for k, value in facts.values.items())
    return f"<h3>{_text(facts.title)}</h3><dl>{''.join(pairs)}</dl>"


def _notes(notes: Sequence[Note]) -> str:
    """Every note once, those that were warnings first, and otherwise in the order they came."""
    if not notes:
        return "<p>Nothing was guessed, mended, clipped, left out or questioned.</p>"
    rows = "\n".join(
        f"<tr><td>{_text(note.stage)}</td>"
        f"<td>{_text(note.action)}</td>"
        f"<td>{'<b>Warning.</b> ' if note.warned else ''}{_text(note.message)}</td></tr>"
        for note in sorted(merge(notes), key=lambda note: not note.warned)
    )
    return (
        '<table class="notes"><thead><tr><th>stage</th><th>what was done</th><th>message</th></tr>'
        f"</thead><tbody>{rows}</tbody></table>"
    )


def _warnings(messages: Sequence[str]) -> str:
    items = "".join(f"<li>{_text(message)}</li>" for message in messages)
    return f"<aside><h3>Warnings</h3><ul>{items}</ul></aside>" if messages else ""


def _text(value: object) -> str:
    """The only way by which text enters the page."""
    return html.escape(printable(value))
