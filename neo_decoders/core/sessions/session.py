"""A session's units as a model takes counts, and the session that a decoder has kept."""

from functools import cached_property
from typing import Any

import numpy as np

from neo_decoders.core.conversion import to_model
from neo_decoders.core.matching import identify, is_sorted_afresh
from neo_decoders.core.preprocessing import Plan, mapped_counts
from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.core.sample import keep_sample, thinned, with_counts
from neo_decoders.core.screening import without_artefacts
from neo_decoders.core.training import known
from neo_decoders.data.binned import Binned
from neo_decoders.data.matching import match_units
from neo_decoders.data.timeline import places
from neo_decoders.exceptions import InputError
from neo_decoders.filters.adaptation.alignment import (
    Alignment,
    Comparison,
    align,
    compare_profiles,
    lagged_covariances,
    signal_reader,
    unit_by_unit,
)
from neo_decoders.filters.adaptation.encoding_model import Prediction, paths, predict_units
from neo_decoders.filters.adaptation.profiles import Profile, slow_distance, take_profile
from neo_decoders.filters.adaptation.running_zscore import half_life_for
from neo_decoders.filters.compiled import compilable
from neo_decoders.filters.packing import pack
from neo_decoders.filters.units.artefacts import population_bursts
from neo_decoders.filters.units.baseline import Baseline, measure_baseline
from neo_decoders.filters.units.preparation import NO_ROOT

_N_PIECES = 7  # of the known session, whose median shows what chance does; chosen by hand


class Session:
    """Bins whose counts have been converted, smoothed and rooted as the fit's were.

    Attributes
    ----------
    data
        Those bins. Units that were never observed are left out, as are known duplicates.
    arriving_ids, sorting
        All units of the data as it came, and the fingerprint of their sorting if it has one.
    """

    def __init__(
        self,
        record: FitRecord,
        data: Binned,
        arriving_ids: tuple[str, ...] = (),
        sorting: str | None = None,
    ) -> None:
        self._record, self.data = record, data
        self.arriving_ids, self.sorting = arriving_ids or data.unit_ids, sorting

    @cached_property
    def bursts(self) -> np.ndarray:
        """(bins,) the population bursts, which count as unobserved."""
        if not (self._record.spiking and self._record.runs("artefacts")):
            return np.zeros(len(self.data), dtype=bool)
        return population_bursts(self.data.counts, self._measured(self.data.counts))

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.where(self.bursts[:, None], np.nan, self.data.counts)

    def _measured(self, counts: np.ndarray) -> Baseline:
        record = self._record
        return measure_baseline(np.ascontiguousarray(counts), record.bin_size, record.spiking)

    @cached_property
    def baseline(self) -> Baseline:
        return self._measured(self._counts)

    @cached_property
    def z(self) -> np.ndarray:
        """(bins, units) standardised by the `baseline`, NaN in gaps and bursts."""
        return (self._counts - self.baseline.mean) / self.baseline.spread

    @cached_property
    def profile(self) -> Profile:
        return take_profile(self.z, self.baseline, places(self.data.lengths), self._record.bin_size)

    def thinned(self) -> "Session":
        """No more of it than a sample holds, which is plenty to compare sessions by."""
        return Session(self._record, thinned(self.data), self.arriving_ids, self.sorting)

    @property
    def duration(self) -> float:
        """The observed seconds."""
        return self.baseline.n_bins * self._record.bin_size

    def columns(self, unit_ids: tuple[str, ...], sorting: str | None) -> np.ndarray:
        """Where these units are, -1 for one that is not here. Another sorting has none of them."""
        resorted = is_sorted_afresh(sorting, self.sorting)
        return match_units(unit_ids, () if resorted else self.data.unit_ids)

    def compared_with(self, known: "Session") -> Comparison:
        return self.compared(known.profile, self.columns(known.data.unit_ids, known.sorting))

    def compared(self, known: Profile, columns: np.ndarray) -> Comparison:
        """The comparison with a profile whose units are in these `columns` here."""
        return compare_profiles(known, self.profile, columns, self._record.spiking)

    def mapped(self, adaptation: Adaptation) -> np.ndarray:
        """(bins, model's units) the whole session through an adaptation that follows its drift."""
        columns = self.columns(adaptation.unit_ids, None)
        counts = np.where(columns < 0, np.nan, self.data.counts[:, columns])
        return mapped_counts(self._record, adaptation, counts)

    def aligned(
        self, known: "Session", comparison: Comparison, prediction: Prediction | None = None
    ) -> Alignment:
        """The map onto the units of `known`, by the shared signals if they can be told apart."""
        has_signals = comparison.known_loadings.size and comparison.loadings.any()
        if not (has_signals and (comparison.anchors.confirmed or prediction)):
            return unit_by_unit(comparison)
        both = known._lagged(comparison.known_loadings), self._lagged(comparison.loadings)
        return align(comparison, both, prediction)

    def excess_change(self, known: "Session", same: np.ndarray) -> float:
        """How much its slow correlations differ from those of `known`, over how much chance gives.

        Chance is what pieces of `known` itself show. `same` is as in `Comparison`.
        """
        n_bins, total = len(self.data), len(known.data)
        width, here = max(min(n_bins, total // 3), 2), np.flatnonzero(same >= 0)
        starts = np.linspace(0, total - width, _N_PIECES).astype(int).tolist()
        pieces = [Session(self._record, known.data[start : start + width]) for start in starts]
        usual = np.median(
            [slow_distance(known.profile, each.profile, here, here) for each in pieces]
        )
        # A piece lies inside `known`, and this session does not, so their errors differ.
        usual *= (1 / n_bins + 1 / total) / (1 / width - 1 / total)
        return slow_distance(known.profile, self.profile, here, same[here]) / max(
            float(usual), 1e-12
        )

    def _lagged(self, loadings: np.ndarray) -> np.ndarray:
        signals = np.nan_to_num(self.z) @ signal_reader(self.profile, loadings)
        return lagged_covariances(signals, places(self.data.lengths), self._record.bin_size)

    def prediction(self, known: "Session") -> Prediction | None:
        """What the behaviour says about the units of `known`, or None if too little is recorded."""
        (old_paths, old_z), (new_paths, new_z) = known._examples, self._examples
        if min(len(old_z), len(new_z)) < 2:
            return None
        return Prediction(new_z, predict_units(old_paths, old_z, new_paths))

    @cached_property
    def half_life(self) -> float:
        """The seconds over which drift can be followed without taking behaviour for it."""
        return max(half_life_for(level, self._record.bin_size) for level in self._levels)

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The behaviour's channels, without a position that was not recorded, and their change."""
        layout = self._record.layout
        position, velocity = layout.levels(self.data, "Learning")
        return position if layout.has_position else position[:, layout.n_axes :], velocity

    @cached_property
    def _examples(self) -> tuple[np.ndarray, np.ndarray]:
        """The paths of the behaviour and z, in the bins that have both."""
        along = paths(np.hstack(self._levels), self.data.lengths, self._record.bin_size)
        usable = known(along) & ~np.isnan(self.z).all(axis=1)
        return along[usable], np.nan_to_num(self.z[usable])


def new_session(record: FitRecord, source: Any) -> Session:
    """The session of anything that `decode` takes. A long one is thinned."""
    data, unit_ids = identify(record, source)
    return session_of(record, thinned(cleaned(record, data)), unit_ids)


def cleaned(record: FitRecord, data: Binned) -> Binned:
    """`data` without its artefacts, unless that step is off."""
    return without_artefacts(data)[0] if record.runs("artefacts") else data


def session_of(record: FitRecord, data: Binned, unit_ids: tuple[str, ...]) -> Session:
    """The session of data that has no artefacts, and whose columns are the units `unit_ids`."""
    twins = [unit in record.duplicates for unit in unit_ids]
    observed = np.flatnonzero(~(np.isnan(np.fmax.reduce(data.counts)) | twins))
    if not len(observed):
        raise InputError("Every count is NaN, so no unit was observed. Give recorded data.")
    plan = Plan(record.unlagged(), observed, to_model(record, data.features, data.counts))
    taken = with_counts(data, plan.counts(data), tuple(unit_ids[unit] for unit in observed))
    return Session(record, taken, unit_ids, data.origin.get("sorting"))


def with_sample(record: FitRecord, data: Binned, plan: Plan) -> FitRecord:
    """`record` with a sample of `data`, which `plan` preprocesses."""
    data = thinned(data)
    if plan.only_selects:
        counts = pack(compilable(data.counts), plan.columns, record.spiking)
    else:
        taken = plan._replace(record=plan.record.unlagged()).counts(data)
        counts = pack(taken, np.arange(len(plan.columns)), record.spiking)
    return record._replace(sample=keep_sample(data, counts, record.layout))


def known_session(record: FitRecord) -> Session | None:
    """The bins that a decoder has kept. A file of version 1 has none."""
    if record.sample is None:
        return None
    data = record.sample.as_binned(record.layout, record.used_unit_ids, record.bin_size)
    return Session(record, data, record.unit_ids, record.origin.get("sorting"))


def present_profile(record: FitRecord, known: Session | None, session: Session) -> Profile:
    """That of the units which decoding reads, from the last adaptation or else from the fit."""
    if record.adaptation is not None:
        return record.adaptation.profile
    return guessed_profile(record, session) if known is None else known.profile


def guessed_profile(record: FitRecord, session: Session) -> Profile:
    """The known units' profile for a file of version 1, which kept only their means.

    The variance of counts is taken to be in proportion to their mean, and any other as unchanged.
    """
    now, mean = session.baseline, record.count_mean
    columns = session.columns(record.used_unit_ids, None)
    live = (columns >= 0) & (now.variance[columns] > 0)
    variance = np.where(live, now.variance[columns], now.variance.mean())
    if record.root == NO_ROOT and np.nanmin(session.data.counts) >= 0 <= mean.min():
        variance[live] *= mean[live] / now.mean[columns[live]]
    own = np.diag(variance / (variance + now.floor[columns]))
    baseline = Baseline.from_mean(mean)._replace(
        variance=variance,
        floor=now.floor[columns],
        long_run_variance=now.long_run_variance[columns],
        n_bins=now.n_bins,
    )
    return Profile(baseline, own, 0 * own)
