"""Where a Block keeps unit identity, counts, trials, targets and epoch labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count, takewhile
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import as_array
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing

EPOCH_LABELS = ("slow-move", "fast-move", "hold", "dial-in")

PIECE_OF = "piece_of_trial"
"""The array annotation of a ``trials`` Epoch that is equal for the pieces of one trial."""


def as_unit_id(name: Any) -> str:
    """An id as text: 3, 3.0 and "3" are one unit."""
    if isinstance(name, bytes):
        return name.decode(errors="backslashreplace")
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def as_unit_ids(ids: Iterable[Any]) -> tuple[str, ...]:
    """Ids as text, refusing repeats."""
    names = tuple(as_unit_id(name) for name in ids)
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise InputError(
            f"These unit ids occur more than once: {listing(repeated)}. Give each unit its own "
            "name, or its own channel_id and unit_id annotations.",
            option="unit_ids",
            subjects=repeated,
        )
    return names


def own_id(train: neo.SpikeTrain) -> Any:
    """What a train is known by, or None if it has only its place in a list."""
    annotations = train.annotations
    stated = "channel_id" in annotations and "unit_id" in annotations
    if not stated and re.fullmatch(r"ch\d+#\d+", str(annotations.get("id"))):
        return annotations["id"]
    name = _id_by_name(train)
    return name.partition("\0")[0] if isinstance(name, str) else name  # Neo keeps a field's padding


def train_ids(trains: Sequence[neo.SpikeTrain]) -> tuple[str, ...]:
    """Each train's id: channel and unit number (``"ch12#1"``), else its name.

    Where names repeat, Neo's ``id`` annotation is used. A train with nothing to know it by gets its
    place in the list, as the columns of a plain array do.
    """
    return as_unit_ids(_distinct(trains, [own_id(train) for train in trains]))


def former_ids(trains: Sequence[neo.SpikeTrain]) -> dict[str, str]:
    """Each id that version 0.1 gave a train, and saved decoders hold, where it is now another."""
    before, now = ([rule(train) for train in trains] for rule in (_id_by_name, own_id))
    if before == now:
        return {}
    pairs = zip(map(as_unit_id, _distinct(trains, before)), train_ids(trains), strict=True)
    return {old: new for old, new in pairs if old != new}


def column_ids(signal: neo.AnalogSignal) -> tuple[str, ...]:
    """The id of each column of a ``counts`` signal."""
    for key in ("unit_ids", "channel_ids", "channel_names"):
        if key in signal.array_annotations:
            return as_unit_ids(signal.array_annotations[key].tolist())
    return as_unit_ids(range(signal.shape[1]))


def make_counts(
    counts: np.ndarray, *, bin_size: pq.Quantity, t_start: pq.Quantity, unit_ids: Sequence[str]
) -> neo.AnalogSignal:
    """The ``counts`` signal for a (bins, units) array, or a quantity of rates or features."""
    return neo.AnalogSignal(
        counts,
        units=counts.units if isinstance(counts, pq.Quantity) else pq.dimensionless,
        sampling_period=bin_size,
        t_start=t_start,
        name="counts",
        array_annotations={"unit_ids": np.array(unit_ids, dtype=str)},
    )


def axis_name(axis: int) -> str:
    """x, y and z, then x4, x5 and so on."""
    return "xyz"[axis] if axis < 3 else f"x{axis + 1}"


def axis_names_in(prefix: str, known: Any) -> list[str]:
    """``target_x``, ``target_y`` and so on, for as long as they are among the `known` names."""
    return list(takewhile(known.__contains__, (f"{prefix}_{axis_name(axis)}" for axis in count())))


def make_trials(
    starts: pq.Quantity, stops: pq.Quantity, targets: pq.Quantity | None = None
) -> neo.Epoch:
    """The ``trials`` Epoch. `targets` is (trials, dims), with NaN where a trial has none."""
    labels = np.arange(len(starts)).astype(str)
    trials = neo.Epoch(starts, durations=stops - starts, labels=labels, name="trials")
    if targets is not None:
        trials.array_annotate(
            **{f"target_{axis_name(axis)}": targets[:, axis] for axis in range(targets.shape[1])}
        )
    return trials


def trial_targets(trials: neo.Epoch) -> np.ndarray | None:
    """The (trials, dims) targets of an Epoch: a quantity, or an array if they have no unit.

    They are the array annotations ``target_x``, ``target_y`` and so on, or one annotation
    ``targets`` with a row a trial.
    """
    annotations = trials.array_annotations
    columns = [annotations[key] for key in axis_names_in("target", annotations)]
    if columns:
        return _as_targets(columns).T
    whole = annotations.get("targets", trials.annotations.get("targets"))
    if whole is None or not len(trials):
        return None
    if len(whole) != len(trials):
        raise InputError(
            f"The Epoch {trials.name!r} has {len(trials)} trials but {len(whole)} targets. "
            "Give one row of coordinates a trial.",
            option="targets",
        )
    return _as_targets(list(whole)).reshape(len(trials), -1)


def make_epochs(labels: np.ndarray, *, bin_size: float, t_start: float) -> neo.Epoch:
    """The ``epochs`` Epoch for one stretch's labels, a label a bin. Times are in seconds."""
    edges = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels)]
    named = labels[edges[:-1]] != ""
    starts, stops = edges[:-1][named], edges[1:][named]
    return neo.Epoch(
        (t_start + starts * bin_size) * pq.s,
        durations=(stops - starts) * bin_size * pq.s,
        labels=labels[starts],
        name="epochs",
    )


def has_label(epochs: np.ndarray, label: str) -> np.ndarray:
    """Which bins carry `label`. ``"move"`` stands for both kinds of movement."""
    return np.isin(epochs, ["move", "slow-move", "fast-move"] if label == "move" else [label])


def _distinct(trains: Sequence[neo.SpikeTrain], names: list[Any]) -> list[Any]:
    """`names` with a place for each None, or Neo's ``id`` annotations if names repeat."""
    ids = [place if name is None else name for place, name in enumerate(names)]
    if len(set(ids)) < len(ids) and all("id" in train.annotations for train in trains):
        return [train.annotations["id"] for train in trains]
    return ids


def _id_by_name(train: neo.SpikeTrain) -> Any:
    """The rule of version 0.1, which `own_id` refines."""
    annotations = train.annotations
    if "channel_id" in annotations and "unit_id" in annotations:
        return f"ch{as_unit_id(annotations['channel_id'])}#{as_unit_id(annotations['unit_id'])}"
    if train.name not in (None, ""):
        return train.name
    channel = f"ch{as_unit_id(annotations['channel_id'])}" if "channel_id" in annotations else None
    return annotations.get("unit_id", annotations.get("id", channel))


def _as_targets(rows: list[Any]) -> np.ndarray:
    return as_array(rows, "targets").astype(float)
