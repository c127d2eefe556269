"""Estimates, binned recordings and Blocks as pynapple's frames, groups and intervals."""

from itertools import pairwise
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.signals import overlapping, signals_of
from neo_decoders.data.binned import Binned
from neo_decoders.data.conventions import axis_name, trial_targets
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.flat import Flat
from neo_decoders.data.observation import joined, observed, without
from neo_decoders.data.resampling import as_samples
from neo_decoders.data.segments import as_segments, find, find_neural
from neo_decoders.data.timeline import Timeline, places, spans
from neo_decoders.data.units import in_unit, magnitude, unit_name
from neo_decoders.data.variables import MOVEMENT, default_channels, own_channels
from neo_decoders.exceptions import InputError
from neo_decoders.interop.table_export import array_attrs, flatten, provenance_attrs, table_arrays
from neo_decoders.messages import require
from neo_decoders.notes import collect, warn

_GAP = 1e-6  # seconds: what pynapple itself takes off an interval that touches the next


def to_pynapple(data: Decoded | Binned | neo.Block, *, uncertainty: bool = False) -> dict[str, Any]:
    """An estimate as a dict with a ``TsdFrame`` for each variable, stamped at the bins' centres.

    Each stretch is an interval of the time support. The metadata has the unit, the decoder's name
    and what it was told. The notes are not carried over.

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
    with collect("export"):
        return _of_bins(nap, flatten(data), uncertainty)


def _of_bins(nap: Any, flat: Flat, uncertainty: bool) -> dict[str, Any]:
    clock, width = flat.clock, float(flat.clock.bin_size)
    stretches = spans(clock.lengths)
    bin_starts = np.repeat(_rising_starts(clock), clock.lengths) + places(clock.lengths) * width

    def times_of(runs: np.ndarray) -> np.ndarray:
        return np.column_stack([bin_starts[runs[:, 0]], bin_starts[runs[:, 1] - 1] + width])

    support, centres, found = _interval_set(nap, times_of(stretches)), bin_starts + width / 2, {}
    for array in table_arrays(flat, uncertainty):
        values, attrs = np.array(array.values), array_attrs(array) | provenance_attrs(flat)
        found[array.name] = _frame(nap, centres, values, array.channels, attrs, support)
    if flat.provenance is not None:
        return found
    if flat.targets is not None or not np.array_equal(clock.trials, stretches):
        trials = _interval_set(nap, times_of(clock.trials), _target_columns(flat.targets))
        found.setdefault("trials", trials)
    edges = np.union1d(np.flatnonzero(clock.epochs[1:] != clock.epochs[:-1]) + 1, stretches)
    if len(runs := np.array([run for run in pairwise(edges) if clock.epochs[run[0]]])):
        labels = {"label": clock.epochs[runs[:, 0]]}
        found.setdefault("epochs", _interval_set(nap, times_of(runs), labels))
    return found


def _rising_starts(clock: Timeline) -> np.ndarray:
    """When each stretch starts, in seconds. pynapple needs times that never go back."""
    starts, width = clock.starts.magnitude, float(clock.bin_size)
    last_centres = starts[:-1] + (clock.lengths[:-1] - 0.5) * width
    if (starts[1:] >= last_centres).all():
        return starts
    warn(
        "mended",
        "clock_restart",
        "The clock starts again between stretches, so they were laid end to end from 0 s.",
    )
    return spans(clock.lengths)[:, 0] * width


def _frame(nap: Any, times: Any, values: Any, channels: Any, attrs: Any, support: Any) -> Any:
    """A ``TsdFrame``. Its metadata has a row a column, so `attrs` are repeated for each."""
    metadata = {key: [value] * len(channels) for key, value in attrs.items()} or None
    return nap.TsdFrame(
        t=times, d=values, columns=list(channels), time_support=support, metadata=metadata
    )


def _interval_set(nap: Any, times: np.ndarray, metadata: dict[str, Any] | None = None) -> Any:
    """pynapple lets no interval touch the next, so such a one ends a microsecond early."""
    order = np.argsort(times[:, 0], kind="stable")
    starts, stops = times[order].T
    stops[:-1] = np.minimum(stops[:-1], starts[1:] - _GAP)
    columns = {key: np.asarray(each)[order] for key, each in (metadata or {}).items()}
    return nap.IntervalSet(starts, stops, metadata=columns or None)


def _target_columns(targets: np.ndarray | None) -> dict[str, Any]:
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
            "Convert its bins instead: to_pynapple(bin_block(block)).",
            option="data",
        )
    recorded = [
        without(joined(np.concatenate(list(map(observed, each.trains.values())))), each.pauses)
        for each in stretches
    ]
    support = _interval_set(nap, np.concatenate(recorded))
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
    attrs = {key: first.annotations[key] for key in ("circular",) if key in first.annotations}
    return _frame(nap, times, values, channels, attrs | {"units": unit_name(first)}, support)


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
        columns = _target_columns(np.concatenate(rows) * unit)
    return _interval_set(nap, np.column_stack([starts, stops]), columns)
