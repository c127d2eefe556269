"""A decoder's preprocessing: which steps lie between raw counts and its model, and what they do.

`Plan` builds the steps that run, and `list_steps` describes them for the user, in the same order.
Both read the fit's record, whose ``skipped`` holds the names that ``skip_steps`` turned off.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.core import steps
from neo_decoders.core.conversion import Conversion
from neo_decoders.core.parameters import SKIPPABLE_STEPS, shared_params
from neo_decoders.core.record import Adaptation, FitRecord
from neo_decoders.core.steps import Pipeline, Step
from neo_decoders.data.binned import Binned
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import format_time, seconds
from neo_decoders.filters.compiled import compilable
from neo_decoders.filters.units import artefacts, drift, unit_guard
from neo_decoders.filters.units.preparation import NO_ROOT, ROOT
from neo_decoders.messages import listing
from neo_decoders.notes import warn


class Plan(NamedTuple):
    """How some data is preprocessed: under which record, from which columns, and how converted."""

    record: FitRecord
    columns: np.ndarray
    conversion: Conversion

    @classmethod
    def direct(cls, record: FitRecord) -> "Plan":
        """For counts that are the model's own already, and only need filling and delaying."""
        columns = np.arange(len(record.used_unit_ids))
        return cls(record._replace(root=NO_ROOT), columns, Conversion())

    @property
    def only_selects(self) -> bool:
        """Whether the model's counts are just some columns of the raw ones."""
        return self.conversion == Conversion() and self.record.root == NO_ROOT

    def for_training(self) -> Pipeline:
        """For data to learn from. Its artefacts are gone already, and it sets the limits."""
        return Pipeline([*self._reading(mask=False), *_last_steps(self.record)])

    def for_decoding(self, *, is_live: bool = False) -> Pipeline:
        """For data to decode, offline and live alike."""
        record = self.record
        first = self._reading(mask=record.runs("artefacts"))
        return Pipeline([*first, *_protecting(record, is_live), *_last_steps(record)])

    def counts(self, data: Binned, *, mask: bool = False) -> np.ndarray:
        """All of the data's counts at once, as for training. `mask` masks artefacts causally."""
        pipeline = Pipeline([*self._reading(mask=mask), *_last_steps(self.record)])
        counts = np.empty((len(data), len(self.columns)))
        for start, stop in spans(data.lengths):
            pipeline.reset()
            counts[start:stop] = pipeline(compilable(data.counts[start:stop]))
        for each in pipeline.notes(data) if mask else ():
            warn(each.action, each.topic, each.message, each.subjects)
        return counts

    def _reading(self, *, mask: bool) -> Iterator[Step]:
        """Selection, conversion, the square root, and with `mask` the artefacts."""
        record, columns = self.record, self.columns
        if converts := self.conversion != Conversion():
            yield steps.Select(columns, NO_ROOT)
            yield steps.Convert(self.conversion, len(columns))
            columns = np.arange(len(columns))
        if mask:
            is_followed = record.adaptation is not None and record.runs("running_zscore")
            yield steps.SelectWithoutArtefacts(columns, record, is_followed=is_followed)
        elif record.root or not converts:
            yield steps.Select(columns, record.root)


def mapped_counts(record: FitRecord, adaptation: Adaptation, counts: np.ndarray) -> np.ndarray:
    """The model's units from a whole session of the adaptation's, to learn from."""
    record = record._replace(adaptation=adaptation).skipping("drift_detection")
    return Pipeline(_adapting(record, adaptation))(np.array(counts, np.float64, order="C"))


def _protecting(record: FitRecord, is_live: bool) -> Iterator[Step]:
    """A fit leaves the limits, the tracking and the guard out of its record if they are off."""
    adaptation, unit_ids = record.adaptation, record.used_unit_ids
    if adaptation is not None:
        yield from _adapting(record, adaptation, is_live)
    else:
        if record.limits is not None:
            yield steps.LimitRareUnits(record.limits, unit_ids)
        if record.tracking is not None:
            yield steps.TrackBaselines(record.baseline, record.tracking.rate)
        if record.runs("drift_detection") and record.baseline.n_bins:
            yield steps.DetectDrift(
                record.baseline, record.burst_size(len(unit_ids)), record, is_live
            )
    # The guard needs each unit's own noise, which an alignment of many units mixes away.
    if record.guard is not None and (adaptation is None or adaptation.is_slight):
        yield steps.GuardUnits(record.guard, unit_ids)


def _adapting(record: FitRecord, adaptation: Adaptation, is_live: bool = False) -> Iterator[Step]:
    zscore = adaptation.zscore
    if record.runs("running_zscore"):
        yield steps.FollowZScore(zscore, adaptation.unit_ids)
    else:
        yield steps.FixedZScore(zscore.baseline)
    if record.runs("drift_detection"):
        yield steps.DetectDrift(zscore.baseline.standardised(), zscore.burst, record, is_live)
    if adaptation.limits is not None:
        yield steps.LimitRareUnits(adaptation.limits, adaptation.unit_ids)
    yield steps.Align(adaptation, record.used_unit_ids)


def _last_steps(record: FitRecord) -> Iterator[Step]:
    if record.precision is not None:
        yield steps.FillGaps(record.baseline, record.precision, record.used_unit_ids)
    if record.lags.any():
        yield steps.Delay(record.lags, np.nan if record.precision is None else record.count_mean)


class StepSummary(NamedTuple):
    """One step of a fitted decoder's preprocessing.

    Attributes
    ----------
    name
        A fixed name. That of a protective step can be given in ``skip_steps``.
    description
        What it does, with this fit's settings.
    unit_ids
        The units that it touches, or that it leaves out.
    is_on
        Whether it runs.
    """

    name: str
    description: str
    unit_ids: tuple[str, ...]
    is_on: bool = True

    @property
    def can_be_skipped(self) -> bool:
        return self.name in SKIPPABLE_STEPS

    def __str__(self) -> str:
        return f"{self.name}{'' if self.is_on else ' (off)'}: {self.description}"


class Preprocessing(tuple[StepSummary, ...]):
    """The steps in the order in which they run. It prints as a numbered list."""

    def __repr__(self) -> str:
        return "\n".join(f"{number}. {step}" for number, step in enumerate(self, start=1))

    def in_brief(self) -> str:
        """The names alone."""
        names = ", ".join(step.name for step in self if step.is_on)
        off = ", ".join(step.name for step in self if not step.is_on)
        return f"{names}; off: {off}" if off else names


def list_steps(model: Any) -> Preprocessing:
    """The preprocessing of a fitted `Model`. A step that nothing asks for is not listed."""
    record = model._recorded()
    found = [*_listed_first(record), *_listed_protection(model), *_listed_last(model)]
    return Preprocessing(
        step._replace(is_on=step.is_on and record.runs(step.name)) for step in found
    )


def _listed_first(record: FitRecord) -> Iterator[StepSummary]:
    units = record.input_ids
    copies = tuple(record.near_copies) if record.adaptation is None else ()
    text = f"Reads {len(units)} of {len(record.arriving_ids)} units, by id."
    if unused := [unit for unit in record.left_out if unit not in (*units, *copies)]:
        text += f" Leaves out {_with_reasons(record, unused)}."
    yield StepSummary("select_units", text, units)
    text = "Leaves out of the fit any unit that nearly always equals another, or a sum of others"
    if record.runs("near_copies"):
        text += f": {_with_reasons(record, record.near_copies)}"
    yield StepSummary("near_copies", f"{text}.", record.near_copies)
    if record.spiking or record.kernel is not None:
        text = f"Converts data of another kind to {record.given}"
        if record.kernel is not None:
            text += f", and then estimates rates with the causal kernel {record.kernel.kernel}"
        yield StepSummary("convert", f"{text}.", units)
    if record.root:
        text = "Takes the square root" + ("." if record.root == ROOT else ", keeping the sign.")
        yield StepSummary("square_root", text, units)
    text = (
        f"Treats as unobserved a value that jumps {artefacts.FAR:g} times as far from its unit's "
        f"mean as the unit ordinarily goes, and its whole bin if "
        f"{artefacts.many_units(len(units))} units do."
    )
    if not np.isfinite(record.input_baseline.highest).any():
        text += " This decoder's file kept no ranges, so that applies only to data to learn from."
    yield StepSummary("artefacts", text, units)


def _listed_protection(model: Any) -> Iterator[StepSummary]:
    record, asked = model._recorded(), shared_params(model)
    adaptation, units = record.adaptation, record.input_ids
    limits = record.limits if adaptation is None else adaptation.limits
    rare = () if limits is None else tuple(units[column] for column in limits.columns)
    text = "Holds rarely active units to the range and the activity that they are known to have"
    text += f": {listing(rare)}." if record.runs("rare_units") else "."
    limiting = StepSummary("rare_units", text, rare)
    text = (
        f"Warns once {drift.CHANGED_SHARE:.0%} of the units have shifted by {drift.SHIFT:g} "
        "standard deviations beyond chance. It changes no value."
    )
    detecting = StepSummary("drift_detection", text, units, bool(record.input_baseline.n_bins))
    if adaptation is None:
        yield limiting
        if (half_life := asked.get("baseline_half_life")) is not None:
            text = (
                "Holds each unit's running mean at its training mean, and takes the bias off the "
                f"velocity, with a half-life of {format_time(seconds(half_life, 'half-life'))}."
            )
            yield StepSummary("baseline_tracking", text, units)
        yield detecting
    else:
        yield from (_listed_zscore(record, adaptation), detecting, limiting)
        yield _listed_alignment(record, adaptation)
    if asked.get("guard_units") or record.guard is not None:
        text = (
            f"Subtracts the change of a unit whose mean over {unit_guard.MEMORY:g} s is "
            f"{unit_guard.THRESHOLD:g} standard errors from what the others imply, and clips each "
            "unit to its training range."
        )
        is_on = record.guard is not None and (adaptation is None or adaptation.is_slight)
        yield StepSummary("unit_guard", text, record.used_unit_ids, is_on)


def _listed_zscore(record: FitRecord, adaptation: Adaptation) -> StepSummary:
    zscore = adaptation.zscore
    half_life = -zscore.block * record.bin_size / np.log2(1 - zscore.rate * zscore.block)
    text = (
        f"Lets each unit's mean and variance follow its drift, with a half-life of "
        f"{half_life:.0f} s, and clips z at {zscore.limit.min():.3g} or more."
    )
    return StepSummary("running_zscore", text, adaptation.unit_ids)


def _listed_alignment(record: FitRecord, adaptation: Adaptation) -> StepSummary:
    text = (
        f"Standardises this session's {len(adaptation.unit_ids)} units, and maps them onto the "
        f"model's {len(record.used_unit_ids)}."
    )
    if adaptation.is_slight:
        text += " Most pass unchanged."
    if adaptation.non_negative:
        text += " Negative counts become zero."
    return StepSummary("alignment", text, adaptation.unit_ids)


def _listed_last(model: Any) -> Iterator[StepSummary]:
    record = model._recorded()
    units = record.used_unit_ids
    if record.precision is not None:
        text = "Replaces an unobserved value by its expectation given the bin's other units."
        yield StepSummary("fill_gaps", text, units)
    if record.lags.any():
        delayed = tuple(unit for unit, lag in zip(units, record.lags, strict=True) if lag)
        yield StepSummary("lag", f"Delays the counts by {lags_in_words(record)}.", delayed)
    if text := model._describe_shrinkage():
        yield StepSummary("shrinkage", text, units)


def lags_in_words(record: FitRecord) -> str:
    """The lag, or the range of the units' lags."""
    extremes = np.unique([record.lags.min(), record.lags.max()]) * record.bin_size
    return " to ".join(map(format_time, extremes))


def _with_reasons(record: FitRecord, unit_ids: Sequence[str]) -> str:
    return listing(f"{unit} ({record.left_out[unit]})" for unit in unit_ids)
