"""Colours and text that all figures share."""

import zlib

import quantities as pq

TRUTH = "#222222"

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
    "slow-move": "#88CCEE",
    "fast-move": "#4477AA",
    "move": "#4477AA",
    "hold": "#EE7733",
    "dial-in": "#AA3377",
    "all": "#555555",
    "": "#BBBBBB",
    "unlabelled": "#BBBBBB",
}
_SPARE = ("#117733", "#44AA99", "#AA4499", "#CC6677", "#6699CC", "#997700", "#004488", "#994455")


def color_for(name: str) -> str:
    """The colour of a decoder or an epoch: the same in every figure and every run."""
    return _COLORS.get(name) or _SPARE[zlib.crc32(name.encode(errors="replace")) % len(_SPARE)]


def plain(text: object) -> str:
    """Users' text, safe from Matplotlib's mathtext and its hiding of labels that start with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def with_unit(label: str, values: pq.Quantity) -> str:
    """An axis label with the unit of `values`."""
    unit = values.dimensionality.unicode
    return f"{label} ({ {'dimensionless': 'a.u.', '1/s': 'a.u./s'}.get(unit, unit) })"
