"""Where a fitted decoder's units are in other data."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.core.record import FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.segments import has_nameless_trains, has_unit_ids
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing


class _Fitted(NamedTuple):
    """What the voltage package asks of a decoder."""

    trained_on: Mapping[str, Any]
    bin_size_: pq.Quantity


def identify(record: FitRecord, source: Any) -> tuple[Binned, tuple[str, ...]]:
    """Anything that `bin_block` takes, in the fit's bins, and its units by the decoder's ids."""
    if "voltage" in record.origin:
        from neo_decoders.voltage.decoding import as_in_training

        source = as_in_training(source, _Fitted(record.origin, record.bin_size * pq.s))
    is_ready = isinstance(source, Binned) and float(source.bin_size) == record.bin_size
    data = source if is_ready else as_binned(source, record.bin_size * pq.s)
    known = record.arriving_ids
    n_bins, n_units = data.counts.shape
    if n_bins == len(known) != n_units and data.unit_ids == tuple(map(str, range(n_units))):
        raise InputError(
            f"counts has shape {data.counts.shape} and the decoder has {len(known)} units, so "
            "counts looks transposed. Pass counts.T, or give unit_ids if the shape is right."
        )
    if not has_unit_ids(source) and n_units == len(known):
        return data, known
    former = data.origin.get("former_ids", {})  # the ids that an earlier release gave
    if len(former.keys() & set(known)) > len(set(former.values()) & set(known)):
        renamed = {present: old for old, present in former.items()}
        return data, tuple(renamed.get(unit, unit) for unit in data.unit_ids)
    return data, data.unit_ids


def arrange(record: FitRecord, source: Any) -> tuple[Binned, np.ndarray]:
    """The data of `identify`, and the column of each unit that decoding reads."""
    data, found = identify(record, source)
    named, known, n_units = has_unit_ids(source), record.arriving_ids, len(found)
    if not named and n_units != len(known):
        raise InputError(
            f"The BinnedSpikeTrain has {n_units} rows and no unit ids, but the decoder was fitted "
            f"on {len(known)} units. Give the same units in the same order, or the SpikeTrains."
        )
    if n_units != len(known) and has_nameless_trains(source):
        raise InputError(
            f"There are {n_units} SpikeTrains, some without a name, and the decoder was fitted on "
            f"{len(known)} units, so which is which cannot be told. Name the trains in both, or "
            "give the same units in the same order."
        )
    if is_sorted_afresh(record.sorting, data.origin.get("sorting")):
        raise InputError(
            "These units were sorted afresh, so their ids do not mean what the decoder's do, and "
            "adapt cannot help. Record a minute or two with behaviour, and call recalibrate."
        )
    return data, match(found, record.input_ids, known)


def is_sorted_afresh(known: str | None, found: str | None) -> bool:
    """Whether two fingerprints are of different runs of a spike sorter."""
    return None not in (known, found) and known != found


def match(found: Sequence[str], used: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The column in `found` of each `used` unit, -1 if it is missing, with at most one warning.

    `known` are all the training data's units, so that one that was left out is not called new.
    """
    if found == used:
        return np.arange(len(used))
    place = {unit: column for column, unit in enumerate(found)}
    columns = np.array([place.get(unit, -1) for unit in used])
    if (columns < 0).all():
        raise InputError(
            f"The data's units ({listing(found, 5)}) include none that the decoder was fitted on "
            f"({listing(used, 5)}). Give the units the ids that they had in training. If they are "
            "other units, recalibrate on a minute or two with behaviour."
        )
    missing, new = [unit for unit in used if unit not in place], place.keys() - set(known)
    notes = [f"Decoding without the missing units {listing(missing, 40)}."] * bool(missing)
    notes += [f"Ignoring the new units {listing(sorted(new), 40)}."] * bool(new)
    if notes and all(list(ids) == list(map(str, range(len(ids)))) for ids in (found, known)):
        notes.append("These ids may be mere column numbers: if the columns moved, give unit_ids.")
    if notes:
        warn(" ".join(notes))
    return columns
