"""The figures of an estimate, and turning any chart into a picture."""

from __future__ import annotations

import io
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neo_decoders import plots
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.files import atomic
from neo_decoders.notes import collect
from neo_decoders.plots.estimates import has_path, variable_to_draw
from neo_decoders.plots.labels import (
    escape,
)
from neo_decoders.report.content import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neo_decoders.data.binned import Binned
    from neo_decoders.data.decoded import Decoded

WIDE, NARROW = 10.0, 4.9
"""Inches: a figure that fills the page's width, and one of two side by side."""

# Set by hand: more than this would make single movements too small or too tangled to follow.
_TRACE_SECONDS, _PATH_SECONDS = 20, 6
_MOST_CHANNELS = 16
_PATH_ROWS = 4  # an overview's path is at most as high as this many traces
_STYLE = {"font.size": 9.5, "svg.hashsalt": "neo_decoders"}  # a fixed salt gives repeatable files


def render(chart: Chart, format: str) -> bytes:
    """The chart as the bytes of a picture. No window opens, whatever the user's settings."""
    from matplotlib import style
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # Matplotlib has no class for this warning. A name outside its font is drawn as boxes.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=chart.size, layout="constrained")
        with collect(hold=True):  # pairing estimate and truth would repeat the notes of scoring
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


def estimate_charts(label: str, decoded: Decoded, truth: Binned) -> list[Chart]:
    """Traces of each variable that was recorded, of any acceleration, and of any modes."""
    names = [name for name in decoded.variables if name in truth.variables]
    if decoded.acceleration is not None and "velocity" in names:
        names.append("acceleration")
    charts = [trace_chart(label, decoded, truth, name) for name in names]
    return charts + ([mode_chart(label, decoded)] if decoded.mode_names else [])


def trace_chart(label: str, decoded: Decoded, truth: Binned, variable: str) -> Chart:
    """The first seconds of a variable, true and decoded."""
    n_channels = len(variable_to_draw(decoded, variable).channels)
    n_rows = min(n_channels, _MOST_CHANNELS)
    interval = ", with its 95% interval" if variable in decoded.covariances else ""
    caption = f"True and decoded {variable} ({label}){interval}: {_extent(decoded, _TRACE_SECONDS)}"
    if n_channels > n_rows:
        caption += f" Only the first {n_rows} of {n_channels} channels are drawn."
    return Chart(
        variable,
        caption,
        (WIDE, _height(n_rows)),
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


def path_chart(
    label: str, decoded: Decoded, truth: Binned, seconds: float = _PATH_SECONDS
) -> Chart:
    """The first seconds of the true and the decoded path."""
    return Chart(
        "path",
        f"{label}: {_extent(decoded, seconds)}",
        (3.3, 3.4),
        lambda figure: plots.plot_paths(
            decoded, truth, duration=f"{seconds} s", label=label, ax=figure.subplots()
        ),
    )


def overview_chart(
    label: str, decoded: Decoded, truth: Binned, title: str, modes: Decoded
) -> Chart:
    """One picture: the traces and path of an estimate, and any probabilities that `modes` has."""
    n_drawn = _channels_to_draw(decoded, truth)
    n_rows = sum(n_drawn.values()) + bool(modes.mode_names)
    with_path, duration = "position" in n_drawn and has_path(decoded), f"{_TRACE_SECONDS} s"

    for name, count in n_drawn.items():
        if count < (total := len(decoded.variables[name].channels)):
            title += f"; {count} of the {total} channels of {name}"

    def draw(figure: Figure) -> None:
        panels: Any = figure.subfigures(1, 2, width_ratios=[9, 4]) if with_path else [figure]
        rows = list(panels[0].subplots(n_rows, sharex=True, squeeze=False)[:, 0])
        free = iter(rows)
        for name, count in n_drawn.items():
            axes = list(islice(free, count))
            plots.plot_traces(
                decoded, truth, variable=name, duration=duration, label=label, axes=axes
            )
            if axes[0] is not rows[0]:
                axes[0].get_legend().remove()
        if modes.mode_names:
            plots.plot_mode_probabilities(modes, duration=duration, ax=rows[-1])
        for ax in rows[:-1]:
            ax.set_xlabel("")
        if with_path:
            grid = panels[1].add_gridspec(n_rows)
            ax, shorter = panels[1].add_subplot(grid[:_PATH_ROWS]), f"{_TRACE_SECONDS / 2} s"
            plots.plot_paths(decoded, truth, duration=shorter, label=label, ax=ax)
        figure.suptitle(escape(title), x=0.005, ha="left", weight="bold")

    return Chart("overview", title, (13, 0.9 + _height(n_rows)), draw)


def _channels_to_draw(decoded: Decoded, truth: Binned) -> dict[str, int]:
    """How many of each variable. Position stands for movement, unless integrated or unrecorded."""
    by_velocity = decoded.integrated or (truth.position is None and truth.velocity is not None)
    left_out = MOVEMENT[0] if by_velocity else MOVEMENT[1]
    sizes = {name: len(v.channels) for name, v in decoded.variables.items() if name != left_out}
    while sum(sizes.values()) > max(_MOST_CHANNELS, len(sizes)):
        sizes[max(sizes, key=sizes.__getitem__)] -= 1
    return sizes


def _height(n_rows: int) -> float:
    return 0.7 + max(2, n_rows * (1.4 if n_rows <= 3 else 1.05))


def _extent(decoded: Decoded, most: float) -> str:
    return f"the first {min(most, len(decoded) * float(decoded.bin_size)):.3g} s."
