"""What all figures share: colours, axes, legends, and the check of the table to draw."""

from __future__ import annotations

import textwrap
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.evaluation.sources import base_label
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, unknown_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

TRUTH, CHANCE = "#222222", "#777777"
PANEL_SIZE = (5.5, 3.8)  # inches, of one figure of an epoch analysis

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

# A legend is laid out before anything is rendered, so its size is estimated. Set by hand.
_INCHES_PER_LETTER = 0.07
_INCHES_PER_HANDLE = 0.45
_FEWEST_LETTERS = 28  # in a line of a wrapped label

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
    name = base_label(str(name)) or "unlabelled"  # a decoder keeps its colour however it adapts
    if name in _COLORS:
        return _COLORS[name]
    first = zlib.crc32(name.encode(errors="replace")) % len(_SPARE)
    assigned = _assigned.get()
    if assigned is None:
        return _SPARE[first]
    if name not in assigned:
        taken = {*assigned.values(), *_COLORS.values()}
        choices = chain(_SPARE[first:], _SPARE[:first], map(_extra_color, count(1)))
        assigned[name] = next(color for color in choices if color not in taken)
    return assigned[name]


def _extra_color(number: int) -> str:
    """Once the palette is spent: far-apart points of viridis, darkened a little each time round."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    # Steps of the golden ratio never repeat. The top tenth of viridis is too pale on white.
    red, green, blue, _ = colormaps["viridis"](number * 0.618034 % 1 * 0.9)
    shade = 1 - number // 100 * 0.037 % 0.6
    return to_hex((red * shade, green * shade, blue * shade)).upper()


def new_axes(n_rows: int = 1, *, size: tuple[float, float]) -> list[Axes]:
    """A column of axes that share x, in a new pyplot figure of `size` inches."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    return list(figure.subplots(n_rows, sharex=True, squeeze=False)[:, 0])


def despine(ax: Axes) -> Axes:
    """Take away the top and right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def compress_negative_r2(ax: Axes, axis: str, metric: str, scores: np.ndarray) -> None:
    """Where some R² is below -1, make the axis logarithmic below 0, so that 0 to 1 stays wide."""
    if not metric.endswith("r2") or not (scores < -1).any():
        return
    n_decades = np.log10(1 - np.nanmin(scores))  # the lowest score lands at -0.5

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


def legend_above(ax: Axes, texts: Mapping[str, str] | None = None) -> None:
    """A legend that covers no data, with each label once and as many columns as fit.

    `texts` maps a label to a longer text to show in its place.
    """
    handles, labels = ax.get_legend_handles_labels()
    labels = [(texts or {}).get(label, label) for label in labels]
    room = 0.85 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    n_letters = max(int(room / _INCHES_PER_LETTER), _FEWEST_LETTERS)
    wrapped = (textwrap.fill(label, n_letters, break_long_words=False) for label in labels)
    entries = dict(zip(wrapped, handles, strict=True))
    widths = [
        _INCHES_PER_HANDLE + _INCHES_PER_LETTER * min(len(each), n_letters) for each in entries
    ]
    widest = sorted(widths, reverse=True)
    # The layout will widen the axes, so the columns may take more than the present room.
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


def rows_of(table: Any, source: str, columns: list[str], **wanted: Any) -> pd.DataFrame:
    """The rows with the `wanted` values, from a table that `source` made. None wants them all."""
    missing = [name for name in [*columns, *wanted] if name not in getattr(table, "columns", ())]
    if missing or not len(table):
        fault = f"lacks the columns {listing(missing)}" if missing else "has no rows"
        raise InputError(
            f"The {type(table).__name__} {fault}. Give the table of {source}.", option="table"
        )
    for name, value in wanted.items():
        if value is not None:
            if not (table[name] == value).any():
                raise unknown_name(name, value, table[name].unique(), option=name)
            table = table[table[name] == value]
    return table
