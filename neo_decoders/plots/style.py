"""Colours and text that all figures share.

Making axes, and the finish that all figures share.
"""

from __future__ import annotations

import textwrap
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, count
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq

from neo_decoders.messages import printable

TRUTH, CHANCE = "#222222", "#777777"

# Okabe and Ito's and Paul Tol's palettes, both designed for colour-blind readers.
_COLORS = {
    "kalman": "#0072B2",
    "velocity_kalman": "#56B4E9",
    "linear_filter": "#E69F00",
    "population_vector": "#999933",
    "optimal_linear": "#DDCC77",
    "switching_kalman": "#009E73",
    "epoch_kalman": "#CC79A7",
    "trajectory_kalman": "#332288",
    "phase_switching": "#882255",
    "auto": "#D55E00",
    "one model": "#56B4E9",  # an epoch analysis' four decoders
    "inferred": "#CC79A7",
    "soft": "#DDAA33",
    "labels": "#004488",
    "slow-move": "#88CCEE",
    "fast-move": "#4477AA",
    "move": "#6699CC",
    "hold": "#EE7733",
    "dial-in": "#AA3377",
    "all": "#555555",
    "unlabelled": "#BBBBBB",
}
_SPARE = ("#117733", "#44AA99", "#AA4499", "#CC6677", "#661100", "#997700", "#EE99AA", "#994455")
_WITHOUT_A_UNIT = {"dimensionless": "a.u.", "1/s": "a.u./s", "1/s²": "a.u./s²"}

_assigned: ContextVar[dict[str, str] | None] = ContextVar("assigned", default=None)


@contextmanager
def distinct_colors(names: Iterable[str] = ()) -> Iterator[None]:
    """Inside this block no two decoders or epochs share a colour, and each keeps its own.

    Built-in decoders and epochs have fixed colours. Other names get one that follows from the name,
    unless it is taken. `names` choose first.
    """
    outer = _assigned.get()
    token = _assigned.set({} if outer is None else outer)
    try:
        for name in names:
            color_for(name)
        yield
    finally:
        _assigned.reset(token)


def color_for(name: str) -> str:
    """The colour of a decoder or an epoch: the same in every figure and every run."""
    name = unadapted(str(name)) or "unlabelled"
    if name in _COLORS:
        return _COLORS[name]
    first = zlib.crc32(name.encode(errors="replace")) % len(_SPARE)
    assigned = _assigned.get()
    if assigned is None:
        return _SPARE[first]
    if name not in assigned:
        taken = {*assigned.values(), *_COLORS.values()}
        choices = chain(_SPARE[first:], _SPARE[:first], map(_overflow, count(1)))
        assigned[name] = next(color for color in choices if color not in taken)
    return assigned[name]


def unadapted(label: str) -> str:
    """``auto`` for ``auto, adapted``: a decoder keeps its colour however it adapts."""
    return label.removesuffix(", adapted").removesuffix(", recalibrated")


def _overflow(number: int) -> str:
    """Once the palette is spent: far-apart points of viridis, darkened a little each time round."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    red, green, blue, _ = colormaps["viridis"](number * 0.618034 % 1 * 0.9)
    shade = 1 - number // 100 * 0.037 % 0.6
    return to_hex((red * shade, green * shade, blue * shade)).upper()


def plain(text: object) -> str:
    """Users' text, safe from Matplotlib's mathtext and its hiding of labels that start with _."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def with_unit(label: str, values: pq.Quantity) -> str:
    """An axis label with the unit of `values`."""
    unit = values.dimensionality.unicode
    return f"{label} ({_WITHOUT_A_UNIT.get(unit, unit)})"


if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_A_LETTER = 0.07
_INCHES_A_HANDLE = 0.45
_FEWEST_LETTERS = 28


def new_axes(n_rows: int = 1, *, size: tuple[float, float]) -> list[Axes]:
    """A column of axes that share x, in a new pyplot figure of `size` inches."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    return list(figure.subplots(n_rows, sharex=True, squeeze=False)[:, 0])


def tidy(ax: Axes) -> Axes:
    """Take away the top and right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def squeeze_below(ax: Axes, axis: str, metric: str, scores: np.ndarray) -> None:
    """Where some R² is below -1, make the axis logarithmic below 0, so that 0 to 1 stays wide."""
    if not metric.endswith("r2") or not (scores < -1).any():
        return
    n_decades = np.log10(1 - np.nanmin(scores))

    def forward(values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, -np.log10(1 + np.abs(values)) / (2 * n_decades), values)

    def inverse(places: np.ndarray) -> np.ndarray:
        return np.where(places < 0, 1 - 10 ** (np.abs(places) * 2 * n_decades), places)

    getattr(ax, f"set_{axis}scale")("function", functions=(forward, inverse))
    powers = np.arange(int(n_decades), -1, -1)[:: int(n_decades) // 2 + 1]
    ticks = [*-(10.0**powers), 0, 0.25, 0.5, 0.75, 1]
    getattr(ax, f"set_{axis}ticks")(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    label = getattr(ax, f"{axis}axis").label
    label.set_text(f"{label.get_text()} (compressed below 0)")
    getattr(ax, f"set_{axis}lim")(inverse(np.array([-0.56, 1.03])))


def legend_above(ax: Axes, fuller: Mapping[str, str] | None = None) -> None:
    """A legend that covers no data, with each label once and as many columns as fit.

    `fuller` has the text to show for any label that says too little.
    """
    handles, labels = ax.get_legend_handles_labels()
    labels = [(fuller or {}).get(label, label) for label in labels]
    room = 0.85 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    n_letters = max(int(room / _INCHES_A_LETTER), _FEWEST_LETTERS)
    wrapped = (textwrap.fill(label, n_letters, break_long_words=False) for label in labels)
    entries = dict(zip(wrapped, handles, strict=True))
    widths = [_INCHES_A_HANDLE + _INCHES_A_LETTER * min(len(each), n_letters) for each in entries]
    widest = sorted(widths, reverse=True)
    n_columns = sum(sum(widest[: count + 1]) <= 1.25 * room for count in range(len(widest)))
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(n_columns, 1),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.4,
    )
