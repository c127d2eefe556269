"""Decoding a whole recording: stretch by stretch, in chunks that stay in the processor's cache."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from neo_decoders.core.estimate import Estimate, join
from neo_decoders.core.intake.conversion import to_model
from neo_decoders.core.intake.matching import arrange
from neo_decoders.core.intake.order import compilable
from neo_decoders.core.layout import Layout
from neo_decoders.core.model import Model
from neo_decoders.core.running.assembly import assemble
from neo_decoders.core.running.run import Run
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START, Decoded
from neo_decoders.data.timeline import backward_difference, spans
from neo_decoders.errors import check_choice
from neo_decoders.progress import track

_CHUNK_CELLS = 100_000
_CHUNK_BINS = 256, 4096  # least and most: a model may hold hundreds of numbers for each bin


def decode(model: Model, source: Any, initial: str, *, smooth: bool = False) -> Decoded:
    """Run a fitted model over anything that `bin_block` takes."""
    check_choice("initial", initial, ("mean", "true"))
    record = model._recorded()
    data, columns = arrange(record, source)
    run = Run(model, columns, to_model(record, data.features, data.counts))
    truths = _truths(record.layout, data) if initial == "true" else {}
    if model._is_cued and not (data.epochs != "").any():
        raise ValueError(
            "This decoder switches by the true labels, and the data has none. Label it with "
            'label_epochs, or use switch="inferred".'
        )
    estimates, values = [], []
    for estimate in _stretches(run, data, truths):
        estimates.append(model.revise(estimate) if smooth else estimate)
        values.append(run.readout(estimates[-1].mean))
    told = [TRUE_START] * (initial == "true") + [TRUE_LABELS] * model._is_cued
    prints = filter(None, (record.fingerprint, *record.earlier_fingerprints))
    seen = any(each.matches(data.counts, data.unit_ids) for each in prints)
    return assemble(
        run,
        data,
        estimates,
        np.concatenate(values),
        used_truth=", ".join(told),
        smoothed=smooth or not all(kernel.causal for kernel in data.features.smoothing),
        seen_in_training=seen,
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
    levels = [*layout.levels(data, 'initial="true"')]
    levels.append(backward_difference(levels[-1], data.lengths, float(data.bin_size)))
    starts = data.trials[:, 0]
    truths = np.stack([level[starts] for level in levels], axis=1)
    return dict(zip(starts.tolist(), truths, strict=True))
