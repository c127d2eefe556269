"""Decoding. A `Run` is one pass of a fitted model, of which `decode` and streams are both made."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.core.conversion import Conversion, to_model
from neo_decoders.core.layout import Layout, Readout
from neo_decoders.core.matching import find_units
from neo_decoders.core.model import Estimate, Model, join
from neo_decoders.core.preprocessing import Plan
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START, Decoded
from neo_decoders.data.matching import reordering
from neo_decoders.data.timeline import backward_difference, spans
from neo_decoders.data.units import parse_unit
from neo_decoders.exceptions import InputError
from neo_decoders.filters.compiled import compilable
from neo_decoders.filters.kalman import expand
from neo_decoders.filters.units.drift import remove_bias
from neo_decoders.messages import check_choice, spell, spell_call
from neo_decoders.notes import Note, collect, merge, publish
from neo_decoders.progress import track

_CHUNK_CELLS = 100_000  # so that a chunk stays in the processor's cache
_CHUNK_BINS = 256, 4096  # least and most: a model may hold hundreds of numbers for each bin


class Run:
    """A fitted model between its preprocessing and its readout, with its memory of the stretch.

    `columns` says where each unit that decoding reads is in the raw counts. If it `is_live`,
    it warns of drift as soon as it finds any.
    """

    def __init__(
        self, model: Model, columns: np.ndarray, conversion: Conversion, *, is_live: bool = False
    ) -> None:
        self.model, record = model, model._recorded()
        self.plan = Plan(record, columns, conversion)
        self._pipeline = self.plan.for_decoding(is_live=is_live)
        self.readout = Readout(record.layout, model.outputs, record.bin_size, record.mean_position)
        self._width = record.layout.n_channels * len(model.outputs)
        tracks_bias = record.layout.movement and "velocity" in self.readout.estimated
        self._tracking = record.tracking if tracks_bias else None
        self.reset()

    def reset(self) -> None:
        """Begin a new stretch, knowing nothing but the training data."""
        self._pipeline.reset()
        self.readout.reset()
        self.memory, self._bias = self.model.begin(), np.zeros(self.readout.layout.n_axes)

    def notes(self, data: Binned | None = None) -> list[Note]:
        """What the preprocessing has done so far, to the bins of `data` or of a stream."""
        return self._pipeline.notes(data)

    def swap(self, model: Model) -> None:
        """Carry on with a recalibrated model."""
        self._pipeline.follow(model._recorded())
        self.model, self._bias = model, np.zeros_like(self._bias)

    def take_over(self, old: "Run", recent: np.ndarray) -> None:
        """Go on from where a run with other preprocessing is. `recent` are its latest raw counts.

        They bring the steps up to date, and the model too if its old memory is of no use.
        """
        self.readout, counts = old.readout, self._pipeline(recent)
        if self.model._recorded().n_refits == old.model._recorded().n_refits:
            self.memory = old.memory
        elif len(counts):
            self.model.advance(counts, self.memory)

    def anchor(self, truth: np.ndarray) -> None:
        """Take the (3, channels) levels as those of the next bin."""
        self.model.anchor(self.memory, truth.ravel())
        self.readout.anchor(truth)

    def advance(self, raw: np.ndarray) -> Estimate:
        """The model's own estimate for the next (bins, units) raw counts."""
        estimate = self.model.advance(self._pipeline(raw), self.memory)
        if not isinstance(estimate, Estimate) or estimate.mean.shape != (len(raw), self._width):
            raise TypeError(
                f"{type(self.model).__name__}.advance must return an Estimate whose mean has "
                f"shape {len(raw), self._width}: a row a bin, and the axes of "
                f"{' and '.join(self.model.outputs)}."
            )
        if self._tracking is None:
            return estimate
        mean, axes = np.array(estimate.mean, np.float64), self.readout.estimated["velocity"]
        velocity = mean[:, axes].copy()
        remove_bias(velocity, self._tracking.fast_speed, self._tracking.rate, self._bias)
        mean[:, axes] = velocity
        return estimate._replace(mean=mean)


def decode(model: Model, source: Any, initial: str, *, smooth: bool = False) -> Decoded:
    """Run a fitted model over anything that `bin_block` takes."""
    check_choice("initial", initial, ("mean", "true"))
    record = model._recorded()
    with collect("decode") as made:
        data, columns = find_units(record, source)
        run = Run(model, columns, to_model(record, data.features, data.counts))
    truths = _truths(record.layout, data) if initial == "true" else {}
    if model._is_cued and not (data.epochs != "").any():
        raise InputError(
            "This decoder switches by the true labels, and the data has none. Label it with "
            f"{spell_call('label_epochs')}, or use {spell('switch', 'inferred')}.",
            option="switch",
        )
    estimates, values = [], []
    for estimate in _stretches(run, data, truths):
        estimates.append(model.revise(estimate) if smooth else estimate)
        values.append(run.readout(estimates[-1].mean))
    changes = run.notes(data)
    for each in changes:
        publish(each)
    told = {TRUE_START: initial == "true", TRUE_LABELS: model._is_cued}
    seen = any(each.matches(data.counts, data.unit_ids) for each in record.fingerprints)
    return _assemble(
        run,
        data,
        estimates,
        np.concatenate(values),
        used_truth=", ".join(mark for mark, applies in told.items() if applies),
        smoothed=smooth or not all(kernel.causal for kernel in data.features.smoothing),
        seen_in_training=seen,
        notes=merge(record.notes, data.notes, made, changes),
    )


def _stretches(run: Run, data: Binned, truths: dict[int, np.ndarray]) -> Iterator[Estimate]:
    """The estimate of each stretch, or of each part of one that begins with a true state."""
    starts, by_label = set(spans(data.lengths)[:, 0].tolist()), run.model._is_cued
    edges, parts = {*starts, *truths, len(data)}, []
    for start, stop in track(_chunks(data, sorted(edges), by_label), "Decoding"):
        if start and start in starts:
            run.reset()
        if start in truths:
            run.anchor(truths[start])
        if by_label:
            run.model.cue(run.memory, str(data.epochs[start]))
        parts.append(run.advance(compilable(data.counts[start:stop])))
        if stop in edges:
            yield join(parts)
            parts = []


def _chunks(data: Binned, edges: list[int], by_label: bool) -> list[tuple[int, int]]:
    size = int(np.clip(_CHUNK_CELLS // len(data.unit_ids), *_CHUNK_BINS))
    cuts = {cut for start, stop in pairwise(edges) for cut in range(start, stop, size)}
    if by_label:
        cuts.update((np.flatnonzero(data.epochs[1:] != data.epochs[:-1]) + 1).tolist())
    return list(pairwise(sorted({*cuts, len(data)})))


def _truths(layout: Layout, data: Binned) -> dict[int, np.ndarray]:
    """The true (3, channels) levels at each trial's first bin, NaN where unknown."""
    levels = [*layout.levels(data, spell("initial", "true"))]
    levels.append(backward_difference(levels[-1], data.lengths, float(data.bin_size)))
    starts = data.trials[:, 0]
    truths = np.stack([level[starts] for level in levels], axis=1)
    return dict(zip(starts.tolist(), truths, strict=True))


def _assemble(
    run: Run, data: Binned, estimates: Sequence[Estimate], values: np.ndarray, **marks: Any
) -> Decoded:
    """`values` is the readout of all `estimates`, and `marks` are further fields of the result."""
    readout, variables = run.readout, run.readout.layout.variables
    found = {
        name: pq.Quantity(values[:, place], _unit(variables[name].unit))
        for name, place in readout.places.items()
    }
    covariances, index = _covariances(readout, estimates)
    modes = [each.probabilities for each in estimates if each.probabilities is not None]
    unnamed = [f"mode {mode}" for mode in range(modes[0].shape[1])] if modes else []
    return Decoded(
        acceleration=_acceleration(readout, estimates),
        position=found.pop("position", None),
        velocity=found.pop("velocity", None),
        behaviour=found,
        channel_names={name: variable.channels for name, variable in variables.items()},
        wraps_at={name: v.wraps_at for name, v in variables.items() if v.wraps_at is not None},
        covariances=covariances,
        covariance_index=index,
        mode_probabilities=np.concatenate(modes) if modes else None,
        mode_names=tuple(getattr(run.model, "mode_names_", unnamed)) if modes else (),
        decoder=run.model.name,
        integrated=readout.integrates,
        bin_size=data.bin_size,
        lengths=data.lengths,
        starts=data.starts,
        trials=data.trials,
        targets=_targets(readout.layout, data),
        epochs=data.epochs,
        **marks,
    )


def _targets(layout: Layout, data: Binned) -> pq.Quantity | None:
    """The data's targets, with their axes in the order of the estimate's."""
    own = data.variables.get("position") or data.variables.get("velocity")
    if data.targets is None or own is None or not layout.movement:
        return data.targets
    order = reordering(layout.movement[0].channels, own.channels)
    return data.targets if order is None else data.targets[:, order]


@cache
def _unit(name: str) -> pq.dimensionality.Dimensionality:
    """Parsing a unit takes as long as decoding a hundred bins. A Quantity copies what it gets."""
    return parse_unit(name).dimensionality


def _acceleration(readout: Readout, estimates: Sequence[Estimate]) -> pq.Quantity | None:
    variables = readout.layout.variables
    if "acceleration" not in readout.estimated or "acceleration" in variables:
        return None
    parts = [each.mean[:, readout.estimated["acceleration"]] for each in estimates]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return pq.Quantity(values, _unit(variables["velocity"].unit) / pq.s.dimensionality)


def _covariances(
    readout: Readout, estimates: Sequence[Estimate]
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each variable's distinct matrices, and (bins,) which of them each bin has."""
    parts = [(each.mean, each.covariance) for each in estimates if each.covariance is not None]
    if not parts:
        return {}, None
    by_bin = any(variable.circular for variable in readout.layout.others)
    sizes = [len(mean) if by_bin else len(table) for mean, table in parts]
    index = [
        np.minimum(np.arange(first, first + len(mean)), first + size - 1)
        for (mean, _), size, first in zip(parts, sizes, np.cumsum([0, *sizes]), strict=False)
    ]
    covariances = {}
    for name in readout.estimated:
        tables = [readout.covariance(name, *part) for part in parts]
        covariances[name] = np.concatenate(list(map(expand, tables, sizes)) if by_bin else tables)
    return covariances, np.concatenate(index)
