"""Colours and text that all figures share."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, count

import quantities as pq

from neo_decoders.printable import printable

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
