"""`FitRecord`: what every fit finds, whatever the model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core.fingerprint import Fingerprint
from neo_decoders.core.layout import Layout
from neo_decoders.data.features import Features, Smoothing
from neo_decoders.data.variables import Variable
from neo_decoders.filters.rare_units import Limits
from neo_decoders.filters.unit_guard import UnitGuard


class Tracking(NamedTuple):
    """The share of a baseline's drift that is followed each bin, and what counts as fast."""

    rate: float
    fast_speed: float


class FitRecord(NamedTuple):
    """All that the machinery needs to run a fitted model. Arrays run over the used units.

    Attributes
    ----------
    bin_size
        In seconds.
    layout
        The variables.
    unit_ids, left_out
        All units of the training data, and why each unused one was left out.
    given, level
        What the training data's counts held, and their mean. None in a version 1 file.
    kernel, root
        What the model's own counts pass through: the kernel of ``rate_kernel``, and one of the
        square roots of `filters.preparation`.
    lags
        Each unit's delay, in bins.
    count_mean, n_bins
        The mean of the model's counts, and how many bins that is worth.
    precision
        Their inverse covariance, which fills gaps. None if the model takes gaps itself.
    mean_position
        Where a position that is a running sum starts.
    limits, tracking, guard
        The stages of the intake that watch a new recording, or None for one that is not used.
    origin, fingerprint
        Where the training data came from, and how to know its bins again.
    """

    bin_size: float
    layout: Layout
    unit_ids: tuple[str, ...]
    left_out: dict[str, str]
    lags: np.ndarray
    given: Features | None = None
    level: float | None = None
    kernel: Smoothing | None = None
    root: int = 0
    count_mean: np.ndarray = np.empty(0)
    n_bins: float = 0.0
    precision: np.ndarray | None = None
    mean_position: np.ndarray = np.empty(0)
    limits: Limits | None = None
    tracking: Tracking | None = None
    guard: UnitGuard | None = None
    origin: Mapping[str, Any] = {}
    fingerprint: Fingerprint | None = None

    @property
    def used_unit_ids(self) -> tuple[str, ...]:
        return tuple(unit for unit in self.unit_ids if unit not in self.left_out)

    @property
    def used_columns(self) -> np.ndarray:
        """Where the used units are in the training data."""
        return np.flatnonzero([unit not in self.left_out for unit in self.unit_ids])


RECORDS = (
    Features,
    Fingerprint,
    FitRecord,
    Layout,
    Limits,
    Smoothing,
    Tracking,
    UnitGuard,
    Variable,
)
"""The named tuples that a saved decoder may hold. Their names and fields are part of the format."""
