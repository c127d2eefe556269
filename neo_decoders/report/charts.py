"""The figures of a comparison, and turning any chart into a picture."""

from __future__ import annotations

import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neo_decoders import plots
from neo_decoders.files import atomic
from neo_decoders.plots.names import score_name
from neo_decoders.plots.style import plain
from neo_decoders.report.content import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neo_decoders.data.binned import Binned
    from neo_decoders.data.decoded import Decoded
    from neo_decoders.report.standings import Standings

WIDE, NARROW = 10.0, 4.9
"""Inches: a figure that fills the page's width, and one of two side by side."""

_TRACE_SECONDS, _PATH_SECONDS = 20, 6
_MOST_DIMENSIONS = 4
_STYLE = {"font.size": 9.5, "svg.hashsalt": "neo_decoders"}


def render(chart: Chart, format: str) -> bytes:
    """The chart as the bytes of a picture. No window opens, whatever the user's settings."""
    from matplotlib import style
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure)
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
        figure.savefig(picture, format=format, dpi=150, metadata=undated)
    return _rounded(picture.getvalue()) if format == "svg" else picture.getvalue()


def _rounded(svg: bytes) -> bytes:
    """Paths and marks to a hundredth of a point, which makes the page far smaller."""

    def shorten(match: re.Match[bytes]) -> bytes:
        return re.sub(rb"\s+", b" ", re.sub(rb"(\.\d\d)\d+", rb"\1", match[0]))

    return re.sub(rb' [dxy]="[^"]*"', shorten, svg)


def save(chart: Chart, path: Path, *, overwrite: bool) -> None:
    """Write the chart in the format that the suffix names."""
    picture = render(chart, path.suffix[1:].lower())
    with atomic(path, overwrite=overwrite) as draft:
        draft.write_bytes(picture)


def score_charts(standings: Standings) -> list[Chart]:
    """The ranking score, and one of the other kind."""
    second = ("velocity", "mse" if standings.score == ("velocity", "r2") else "r2")
    return [_score_chart(standings, *score) for score in (standings.score, second)]


def _score_chart(standings: Standings, variable: str, metric: str) -> Chart:
    folds = len(standings.outcomes[standings.best].results) > 1
    return Chart(
        f"{variable}-{metric}",
        f"Held-out {score_name(variable, metric)}, best first."
        + " Dots are means, ticks single folds and bars one standard deviation." * folds,
        (NARROW, 0.9 + 0.34 * len(standings.ranked)),
        lambda figure: plots.plot_scores(
            standings.scores, metric=metric, variable=variable, ax=figure.subplots()
        ),
    )


def movement_charts(label: str, decoded: Decoded, truth: Binned) -> list[Chart]:
    """Traces of what the recording has, and the probabilities of the decoder's modes."""
    variables = [name for name in ("position", "velocity") if getattr(truth, name) is not None]
    charts = [trace_chart(label, decoded, truth, variable) for variable in variables]
    return charts + ([mode_chart(label, decoded)] if decoded.mode_names else [])


def trace_chart(label: str, decoded: Decoded, truth: Binned, variable: str) -> Chart:
    """The first seconds of true and decoded movement."""
    n_rows = min(decoded.position.shape[1], _MOST_DIMENSIONS)
    interval = ", with its 95% interval" if variable in decoded.covariances else ""
    extent = _extent(decoded, _TRACE_SECONDS)
    return Chart(
        variable,
        f"True and decoded {variable} ({label}){interval}: {extent}",
        (WIDE, 0.7 + 1.4 * n_rows),
        lambda figure: plots.plot_traces(
            decoded,
            truth,
            variable=variable,
            duration=f"{_TRACE_SECONDS} s",
            label=label,
            axes=figure.subplots(n_rows, sharex=True),
        ),
    )


def mode_chart(label: str, decoded: Decoded) -> Chart:
    """The first seconds of a switching decoder's mode probabilities."""
    return Chart(
        "modes",
        f"The probability of each mode ({label}): {_extent(decoded, _TRACE_SECONDS)}",
        (WIDE, 2.1),
        lambda figure: plots.plot_mode_probabilities(
            decoded, duration=f"{_TRACE_SECONDS} s", ax=figure.subplots()
        ),
    )


def path_chart(label: str, decoded: Decoded, truth: Binned) -> Chart:
    """The first seconds of the true and the decoded path."""
    return Chart(
        "path",
        f"{label}: {_extent(decoded, _PATH_SECONDS)}",
        (3.3, 3.4),
        lambda figure: plots.plot_paths(
            decoded, truth, duration=f"{_PATH_SECONDS} s", label=label, ax=figure.subplots()
        ),
    )


def overview_chart(
    label: str, decoded: Decoded, truth: Binned, title: str, modes: Decoded
) -> Chart:
    """One picture: the traces and path of an estimate, and any probabilities that `modes` has."""
    variable = "position" if truth.position is not None or truth.velocity is None else "velocity"
    n_traces = min(decoded.position.shape[1], _MOST_DIMENSIONS)
    n_rows, has_path = n_traces + bool(modes.mode_names), n_traces > 1
    duration = f"{_TRACE_SECONDS} s"

    def draw(figure: Figure) -> None:
        panels: Any = (
            figure.subfigures(1, 2, width_ratios=[9, 4], squeeze=False)[0] if has_path else [figure]
        )
        rows = list(panels[0].subplots(n_rows, sharex=True, squeeze=False)[:, 0])
        plots.plot_traces(
            decoded, truth, variable=variable, duration=duration, label=label, axes=rows[:n_traces]
        )
        if modes.mode_names:
            rows[n_traces - 1].set_xlabel("")
            plots.plot_mode_probabilities(modes, duration=duration, ax=rows[-1])
        if has_path:
            plots.plot_paths(
                decoded,
                truth,
                duration=f"{_TRACE_SECONDS / 2} s",
                label=label,
                ax=panels[1].subplots(),
            )
        figure.suptitle(plain(title), x=0.005, ha="left", weight="bold")

    return Chart("overview", title, (13, 1.2 + 1.6 * n_rows), draw)


def _extent(decoded: Decoded, most: float) -> str:
    return f"the first {min(most, len(decoded) * float(decoded.bin_size)):.3g} s."
