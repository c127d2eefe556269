"""`FitRecord`: what every fit finds, whatever the model."""

from collections.abc import Mapping
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core.fingerprint import Fingerprint
from neo_decoders.core.layout import Layout
from neo_decoders.core.sample import Sample
from neo_decoders.data.features import Features, Smoothing
from neo_decoders.filters.adaptation.profiles import Profile
from neo_decoders.filters.adaptation.running_zscore import RunningZScore
from neo_decoders.filters.units.artefacts import SpikeScale, burst_size
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.filters.units.preparation import NO_ROOT
from neo_decoders.filters.units.rare_units import Limits
from neo_decoders.filters.units.unit_guard import UnitGuard
from neo_decoders.notes import Note


class Tracking(NamedTuple):
    """The share of a baseline's drift that is followed each bin, and what counts as fast."""

    rate: float
    fast_speed: float


class Adaptation(NamedTuple):
    """How one session's units become the model's: counts = z `matrix` + `offset`.

    Attributes
    ----------
    arriving_ids, unit_ids, sorting
        All units of the session, those that z is made of, and the fingerprint of their sorting.
    profile
        Their statistics in the data that was adapted on.
    zscore, limits, precision
        What standardises them, limits the rare ones, and fills gaps.
    is_slight
        Whether the session was like the known one, so that most units pass as they are.
    is_learnt
        Whether the model has learnt from the session's behaviour, in a fit or a recalibration.
    non_negative
        Whether the model's counts are clipped at zero.
    """

    arriving_ids: tuple[str, ...]
    unit_ids: tuple[str, ...]
    sorting: str | None
    profile: Profile
    zscore: RunningZScore
    limits: Limits | None
    precision: np.ndarray
    matrix: np.ndarray
    offset: np.ndarray
    is_slight: bool
    is_learnt: bool = False
    non_negative: bool = False


class FitRecord(NamedTuple):
    """All that is needed to run a fitted model. Arrays run over the used units.

    Attributes
    ----------
    bin_size
        In seconds.
    layout
        The variables.
    unit_ids, left_out
        All units of the training data, and why each unused one was left out, in words.
    duplicates, near_copies
        Those of them that equal another unit always, and nearly always.
    given, level
        What the training data's counts held, None in a version 1 file; and their mean.
    kernel, root
        What the model's own counts pass through: the kernel of ``rate_kernel``, and one of the
        square roots of `filters.units.preparation`.
    lags
        Each unit's delay, in bins.
    baseline, n_bins
        The statistics of the model's counts, and the effective number of bins that it has learnt.
    precision
        Their inverse covariance, which fills gaps. None if the model takes gaps itself.
    mean_position
        Where a position that is a running sum starts.
    limits, tracking, guard
        The settings of three preprocessing steps, or None for one that is not used.
    skipped
        The names of the steps that are off.
    origin, fingerprint, earlier_fingerprints
        Where the training data came from, and how to know its bins again: those of its last
        session, and of the others.
    recalibration_fingerprints
        Those of the latest recalibrations' data.
    sample
        Some of the bins that were learnt from. None in a version 1 file.
    adaptation
        The map from the present session's units, or None if they are taken as they come.
    learnt
        The last adaptation that was made with behaviour, once one from spikes has replaced it.
    n_refits
        How often `Model.learn` has run again since the fit. A model's memory does not survive that.
    notes
        Those of the training data, the fit, and any later adaptation or recalibration.
    """

    bin_size: float
    layout: Layout
    unit_ids: tuple[str, ...]
    left_out: dict[str, str]
    lags: np.ndarray
    duplicates: tuple[str, ...] = ()
    near_copies: tuple[str, ...] = ()
    given: Features | None = None
    level: float | None = None
    kernel: Smoothing | None = None
    root: int = NO_ROOT
    baseline: Baseline = Baseline.from_mean(np.empty(0))
    n_bins: float = 0.0
    precision: np.ndarray | None = None
    mean_position: np.ndarray = np.empty(0)
    limits: Limits | None = None
    tracking: Tracking | None = None
    guard: UnitGuard | None = None
    skipped: tuple[str, ...] = ()
    origin: Mapping[str, Any] = {}
    fingerprint: Fingerprint | None = None
    earlier_fingerprints: tuple[Fingerprint, ...] = ()
    recalibration_fingerprints: tuple[Fingerprint, ...] = ()
    sample: Sample | None = None
    adaptation: Adaptation | None = None
    n_refits: int = 0
    learnt: Adaptation | None = None
    notes: tuple[Note, ...] = ()

    @property
    def used_unit_ids(self) -> tuple[str, ...]:
        return tuple(filterfalse(self.left_out.__contains__, self.unit_ids))  # asked for often

    @property
    def used_columns(self) -> np.ndarray:
        """Where the used units are in the training data."""
        return np.flatnonzero([unit not in self.left_out for unit in self.unit_ids])

    @property
    def arriving_ids(self) -> tuple[str, ...]:
        """All units of the present session: that of the fit, or of the latest adaptation."""
        return self.unit_ids if self.adaptation is None else self.adaptation.arriving_ids

    @property
    def input_ids(self) -> tuple[str, ...]:
        """The units that decoding reads."""
        return self.used_unit_ids if self.adaptation is None else self.adaptation.unit_ids

    @property
    def input_baseline(self) -> Baseline:
        """The baseline of those units."""
        return self.baseline if self.adaptation is None else self.adaptation.zscore.baseline

    @property
    def count_mean(self) -> np.ndarray:
        return self.baseline.mean

    @property
    def sorting(self) -> str | None:
        """The fingerprint of the sorter's run that gave the present units their ids, if known."""
        return self.origin.get("sorting") if self.adaptation is None else self.adaptation.sorting

    @property
    def spiking(self) -> bool:
        """Whether the units are counts or rates, and so share one scale."""
        return self.given is not None and self.given.kind != "features"

    @property
    def spike_scale(self) -> SpikeScale | None:
        """That of the model's counts, or None if they are other features."""
        if self.given is None or not self.spiking:
            return None
        kind = self.given.kind if self.kernel is None else "rates"
        return SpikeScale.of(kind, self.bin_size, rooted=self.root != NO_ROOT)

    @property
    def last_learnt(self) -> Adaptation | None:
        """The last adaptation that was made with behaviour, whose units `adapt` can know again."""
        return self.adaptation if self.adaptation and self.adaptation.is_learnt else self.learnt

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """Those of all the data that the model has learnt from."""
        found = self.fingerprint, *self.earlier_fingerprints, *self.recalibration_fingerprints
        return [each for each in found if each is not None]

    def runs(self, step: str) -> bool:
        """Whether the preprocessing step of this name has been left on."""
        return step not in self.skipped

    def skipping(self, *steps: str) -> "FitRecord":
        return self._replace(skipped=tuple(dict.fromkeys(self.skipped + steps)))

    def burst_size(self, n_units: int) -> int:
        """How many high units make a population burst: more than all, if none is left out."""
        return burst_size(n_units, self.spiking and self.runs("artefacts"))

    def screened(
        self, left_out: dict[str, str], duplicates: tuple[str, ...], near_copies: tuple[str, ...]
    ) -> "FitRecord":
        """The record without these further units. The baseline is yet to be measured."""
        kept = [unit not in left_out for unit in self.used_unit_ids]
        return self._replace(
            left_out=self.left_out | left_out,
            duplicates=self.duplicates + duplicates,
            near_copies=self.near_copies + near_copies,
            lags=self.lags[kept],
        )

    def unlagged(self) -> "FitRecord":
        """The record under which counts are neither filled nor delayed."""
        return self._replace(lags=np.zeros(1, np.int64), precision=None)

    def for_member(self) -> "FitRecord":
        """The record of a model inside another, which gets counts that are preprocessed already."""
        return self._replace(guard=None, sample=None, adaptation=None, learnt=None, notes=())
