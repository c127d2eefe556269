"""Estimates, binned recordings and Blocks as pynapple's frames, groups and intervals."""

from itertools import pairwise
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.conventions import axis_name, trial_targets
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.neural_signals import find_neural
from neo_decoders.data.observation import joined, observed, without
from neo_decoders.data.resampling import as_samples
from neo_decoders.data.segments import as_segments, find, signals_of
from neo_decoders.data.tabular.tables import PYNAPPLE_GAP, changes
from neo_decoders.data.timeline import places, spans
from neo_decoders.data.units import in_unit, magnitude, unit_name
from neo_decoders.data.variables import MOVEMENT, default_channels, own_channels
from neo_decoders.exceptions import InputError
from neo_decoders.interop.table_export import outputs_of, provenance, running_starts
from neo_decoders.io.placing import overlapping
from neo_decoders.messages import require


def to_pynapple(data: Decoded | Binned | neo.Block, *, uncertainty: bool = False) -> dict[str, Any]:
    """An estimate as a dict with a ``TsdFrame`` for each variable, stamped at the bins' centres.

    Each stretch is an interval of the time support. The metadata has the unit, the decoder's name
    and what it was told.

    Parameters
    ----------
    data
        A `Binned` also gives ``counts``. A Block gives ``spikes``, a ``TsGroup``, and its behaviour
        as sampled. Both give any ``trials`` and ``epochs``, as ``IntervalSet``.
    uncertainty
        Whether an estimate also gives ``position_std`` and so on, and ``mode_probabilities``.
    """
    nap = require("pynapple", "pynapple")
    if isinstance(data, neo.Block | neo.Segment):
        return _of_segments(nap, as_segments(data))
    outputs, starts = outputs_of(data, uncertainty), running_starts(data)
    width = float(data.bin_size)
    begins = np.repeat(starts, data.lengths) + places(data.lengths) * width

    def times_of(runs: np.ndarray) -> np.ndarray:
        return np.column_stack([begins[runs[:, 0]], begins[runs[:, 1] - 1] + width])

    support = _interval_set(nap, times_of(spans(data.lengths)))
    found = {
        name: _frame(nap, begins + width / 2, values, channels, notes | provenance(data), support)
        for name, (values, channels, notes) in outputs.items()
    }
    if isinstance(data, Decoded):
        return found
    if data.targets is not None or not np.array_equal(data.trials, spans(data.lengths)):
        found.setdefault("trials", _interval_set(nap, times_of(data.trials), _aims(data.targets)))
    edges = np.union1d(changes(data.epochs), spans(data.lengths))
    if len(runs := np.array([run for run in pairwise(edges) if data.epochs[run[0]]])):
        labels = {"label": data.epochs[runs[:, 0]]}
        found.setdefault("epochs", _interval_set(nap, times_of(runs), labels))
    return found


def _frame(nap: Any, times: Any, values: Any, channels: Any, notes: Any, support: Any) -> Any:
    metadata = {key: [value] * len(channels) for key, value in notes.items()} or None
    return nap.TsdFrame(
        t=times, d=values, columns=list(channels), time_support=support, metadata=metadata
    )


def _interval_set(nap: Any, times: np.ndarray, metadata: dict[str, Any] | None = None) -> Any:
    """pynapple lets no interval touch the next, so such a one ends a microsecond early."""
    order = np.argsort(times[:, 0], kind="stable")
    starts, stops = times[order].T
    stops[:-1] = np.minimum(stops[:-1], starts[1:] - PYNAPPLE_GAP)
    columns = {key: np.asarray(each)[order] for key, each in (metadata or {}).items()}
    return nap.IntervalSet(starts, stops, metadata=columns or None)


def _aims(targets: np.ndarray | None) -> dict[str, Any]:
    if targets is None:
        return {}
    columns = {f"target_{axis_name(n)}": each for n, each in enumerate(np.asarray(targets).T)}
    if isinstance(targets, pq.Quantity) and unit_name(targets) != "dimensionless":
        columns["target_unit"] = np.full(len(targets), unit_name(targets))
    return columns


def _of_segments(nap: Any, segments: list[neo.Segment]) -> dict[str, Any]:
    stretches = list(filter(None, find_neural(segments, None, None)))
    if stretches[0].period is not None or overlapping([each.span for each in stretches]):
        raise InputError(
            "A TsGroup needs spike times on one running clock, which this Block does not have. "
            "Convert its bins instead: to_pynapple(bin_block(block))."
        )
    seen = [
        without(joined(np.concatenate(list(map(observed, each.trains.values())))), each.pauses)
        for each in stretches
    ]
    support = _interval_set(nap, np.concatenate(seen))
    found = {"spikes": _group(nap, stretches, support)}
    signals = [signal for segment in segments for signal in signals_of(segment)]
    for name in dict.fromkeys(
        each.name
        for each in signals
        if each.name in MOVEMENT or each.annotations.get("role") == "behaviour"
    ):
        parts = [each for each in find(segments, name, name, "signal") if each is not None]
        found[name] = _of_signals(nap, name, parts, support)
    for name in ("trials", "epochs"):
        if epochs := [each for each in find(segments, name, None) if each is not None]:
            found.setdefault(name, _of_epochs(nap, name, epochs))
    return found


def _group(nap: Any, stretches: list[Any], support: Any) -> Any:
    """Keys must be whole numbers, so the ids, which may be text, are the metadata ``unit_id``."""
    ids = list(dict.fromkeys(unit for each in stretches for unit in each.trains))
    units = {}
    for key, unit in enumerate(ids):
        times = [magnitude(each.trains[unit], pq.s) for each in stretches if unit in each.trains]
        units[key] = nap.Ts(np.sort(np.concatenate(times)), time_support=support)
    return nap.TsGroup(units, time_support=support, metadata={"unit_id": ids})


def _of_signals(nap: Any, name: str, signals: list[Any], support: Any) -> Any:
    first = signals[0]
    samples = [as_samples(each, first.units) for each in signals]
    times, rows = np.unique(np.concatenate([each.times for each in samples]), return_index=True)
    values = np.concatenate([each.values for each in samples])[rows]
    is_named = name not in MOVEMENT or first.annotations.get("named_axes")
    channels = (own_channels(first) if is_named else None) or default_channels(name, first.shape[1])
    notes = {key: first.annotations[key] for key in ("circular",) if key in first.annotations}
    return _frame(nap, times, values, channels, notes | {"units": unit_name(first)}, support)


def _of_epochs(nap: Any, name: str, epochs: list[neo.Epoch]) -> Any:
    starts = np.concatenate([magnitude(each.times, pq.s) for each in epochs])
    stops = starts + np.concatenate([magnitude(each.durations, pq.s) for each in epochs])
    if name == "epochs":
        columns = {"label": np.concatenate([each.labels for each in epochs])}
    elif any((targets := trial_targets(each)) is None for each in epochs):
        columns = {}
    else:
        unit = getattr(targets, "units", pq.dimensionless)
        rows = [in_unit(trial_targets(each), unit, "targets") for each in epochs]
        columns = _aims(np.concatenate(rows) * unit)
    return _interval_set(nap, np.column_stack([starts, stops]), columns)
