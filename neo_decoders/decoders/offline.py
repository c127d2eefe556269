"""Decoding a whole recording: stretch by stretch, in chunks that stay in the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START, Decoded
from neo_decoders.data.segments import has_nameless_trains, has_unit_ids
from neo_decoders.data.timeline import backward_difference, spans
from neo_decoders.data.units import in_unit, parse_unit
from neo_decoders.decoders.estimate import Estimate, join
from neo_decoders.decoders.intake import compilable
from neo_decoders.decoders.run import Run
from neo_decoders.decoders.screening import match
from neo_decoders.errors import check_choice
from neo_decoders.progress import track

if TYPE_CHECKING:
    from neo_decoders.decoders.base import Decoder

_CHUNK_CELLS = 100_000
_CHUNK_BINS = 256


def decode(decoder: Decoder, source: Any, initial: str, *, smooth: bool = False) -> Decoded:
    """Run a fitted decoder over anything that `bin_block` takes."""
    check_choice("initial", initial, ("mean", "true"))
    data = as_binned(source, decoder.bin_size_)
    run = Run(decoder, _columns(decoder, data, source))
    truths = _truths(decoder, data) if initial == "true" else {}
    if decoder._uses_labels and not (data.epochs != "").any():
        raise ValueError(
            "This decoder switches by the true labels, and the data has none. Label it with "
            'label_epochs, or use switch="inferred".'
        )
    stretches = set(spans(data.lengths)[:, 0].tolist())
    edges = sorted({*stretches, *truths, len(data)})
    estimates, movement, parts = [], [], []
    for start, stop in track(_chunks(data, edges, decoder._uses_labels), "Decoding"):
        if start and start in stretches:
            run.reset()
        if start in truths:
            run.anchor(truths[start])
        if decoder._uses_labels:
            decoder._cue(run.memory, str(data.epochs[start]))
        parts.append(run.advance(compilable(data.counts[start:stop])))
        if stop in stretches or stop in truths or stop == len(data):
            estimates.append(decoder._revise(join(parts)) if smooth else join(parts))
            movement.append(run.movement(estimates[-1].mean))
            parts = []
    told = [TRUE_START] * (initial == "true") + [TRUE_LABELS] * decoder._uses_labels
    return _assemble(run, data, estimates, np.concatenate(movement), ", ".join(told))


def _chunks(data: Binned, edges: list[int], by_label: bool) -> list[tuple[int, int]]:
    size = max(_CHUNK_BINS, _CHUNK_CELLS // len(data.unit_ids))
    cuts = {cut for start, stop in pairwise(edges) for cut in range(start, stop, size)}
    if by_label:
        cuts.update((np.flatnonzero(data.epochs[1:] != data.epochs[:-1]) + 1).tolist())
    return list(pairwise(sorted({*cuts, len(data)})))


def _columns(decoder: Decoder, data: Binned, source: Any) -> np.ndarray:
    named = has_unit_ids(source)
    known, (n_bins, n_units) = decoder.unit_ids_, data.counts.shape
    if not named and n_units != len(known):
        raise ValueError(
            f"The BinnedSpikeTrain has {n_units} rows and no unit ids, but the decoder was fitted "
            f"on {len(known)} units. Give the same units in the same order, or the SpikeTrains."
        )
    if n_units != len(known) and has_nameless_trains(source):
        raise ValueError(
            f"There are {n_units} SpikeTrains, some without a name, and the decoder was fitted on "
            f"{len(known)} units, so which is which cannot be told. Name the trains in both, or "
            "give the same units in the same order."
        )
    if n_bins == len(known) != n_units and data.unit_ids == tuple(map(str, range(n_units))):
        raise ValueError(
            f"counts has shape {data.counts.shape} and the decoder has {len(known)} units, so "
            "counts looks transposed. Pass counts.T, or give unit_ids if the shape is right."
        )
    return match(data.unit_ids if named else known, decoder.used_unit_ids_, known)


def _truths(decoder: Decoder, data: Binned) -> dict[int, np.ndarray]:
    """The true (3, dims) kinematics at each trial's first bin, NaN where unknown."""
    if data.velocity is None or data.velocity.shape[1] != decoder.n_dims_:
        raise ValueError(
            f'initial="true" needs the {decoder.n_dims_}-D kinematics, which this data does not '
            'have. Use initial="mean".'
        )
    unit = parse_unit(decoder.length_unit_)
    velocity = in_unit(data.velocity, unit / pq.s, "The data's velocity")
    acceleration = backward_difference(velocity, data.lengths, float(data.bin_size))
    position = np.full_like(velocity, np.nan)
    if data.position is not None:
        position = in_unit(data.position, unit, "The data's position")
    starts = data.trials[:, 0]
    truths = np.stack([position[starts], velocity[starts], acceleration[starts]], axis=1)
    return dict(zip(starts.tolist(), truths, strict=True))


def _assemble(
    run: Run, data: Binned, estimates: list[Estimate], movement: np.ndarray, used_truth: str
) -> Decoded:
    decoder, dims = run.decoder, run.decoder.n_dims_
    unit = parse_unit(decoder.length_unit_)
    tables = [each.covariance for each in estimates if each.covariance is not None]
    modes = [each.probabilities for each in estimates if each.probabilities is not None]
    covariances, index = {}, None
    if tables:
        index = np.concatenate(list(_table_rows(estimates, tables)))
        for name, axes in run.columns.items():
            covariances[name] = np.concatenate([table[:, axes, axes] for table in tables])
    return Decoded(
        position=pq.Quantity(movement[:, :dims], unit.dimensionality),
        velocity=pq.Quantity(movement[:, dims:], unit.dimensionality / pq.s.dimensionality),
        covariances=covariances,
        covariance_index=index,
        mode_probabilities=np.concatenate(modes) if modes else None,
        mode_names=_mode_names(decoder, modes[0].shape[1]) if modes else (),
        decoder=decoder.name,
        used_truth=used_truth,
        bin_size=data.bin_size,
        lengths=data.lengths,
        starts=data.starts,
        trials=data.trials,
        epochs=data.epochs,
    )


def _table_rows(estimates: list[Estimate], tables: list[np.ndarray]) -> Iterator[np.ndarray]:
    first = 0
    for estimate, table in zip(estimates, tables, strict=True):
        yield np.minimum(np.arange(first, first + len(estimate.mean)), first + len(table) - 1)
        first += len(table)


def _mode_names(decoder: Decoder, n_modes: int) -> tuple[str, ...]:
    return tuple(getattr(decoder, "mode_names_", (f"mode {mode}" for mode in range(n_modes))))
