"""Finding a fitted decoder's units in other data, by the rule of `data.matching`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.core.record import FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.matching import match_units
from neo_decoders.data.segments import has_nameless_trains, has_unit_ids
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell, spell_call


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
    if n_bins == len(known) != n_units and _are_column_numbers(data.unit_ids):
        raise InputError(
            f"counts has shape {data.counts.shape} and the decoder has {len(known)} units, so "
            "counts looks transposed. Pass counts.T, or give unit_ids if the shape is right.",
            option="counts",
        )
    if not has_unit_ids(source) and n_units == len(known):
        message = f"The {n_units} units have no ids, and are taken in the order of the fit."
        notes.note("guessed", "unit_ids", message)
        return data, known
    former = data.origin.get("former_ids", {})  # the ids that an earlier release gave
    if len(former.keys() & set(known)) > len(set(former.values()) & set(known)):
        renamed = {present: old for old, present in former.items()}
        message = "The units are matched by the ids that version 0.1 gave them, as the decoder has."
        notes.note("mended", "unit_ids", message, former)
        return data, tuple(renamed.get(unit, unit) for unit in data.unit_ids)
    return data, data.unit_ids


def find_units(record: FitRecord, source: Any) -> tuple[Binned, np.ndarray]:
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
            f"{spell_call('adapt')} cannot help. Record a minute or two with behaviour, and use "
            f"{spell_call('recalibrate')}."
        )
    return data, match(found, record.input_ids, known)


def is_sorted_afresh(known: str | None, found: str | None) -> bool:
    """Whether two checksums of sortings are of different runs of a spike sorter."""
    return None not in (known, found) and known != found


def match(found: Sequence[str], used: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The column in `found` of each `used` unit, -1 if it is missing, with at most one warning.

    `known` are all the training data's units, so that one that was left out is not called new.
    """
    if found == used:
        return np.arange(len(used))
    columns = match_units(used, found)
    if (columns < 0).all():
        raise InputError(
            f"The data's units ({listing(found, 5)}) include none that the decoder was fitted on "
            f"({listing(used, 5)}). Give the units the ids that they had in training. If they are "
            f"other units, use {spell_call('recalibrate')} on a minute or two with behaviour.",
            option="unit_ids",
            subjects=found,
        )
    missing = [unit for unit, column in zip(used, columns, strict=True) if column < 0]
    new = sorted(set(found) - {*known, *used})
    sentences = []
    if missing:
        sentences.append(f"Decoding without the missing units {listing(missing, 40)}.")
    if new:
        sentences.append(f"Ignoring the new units {listing(new, 40)}.")
    if sentences and _are_column_numbers(found) and _are_column_numbers(known):
        sentences.append(
            f"These ids may be mere column numbers: if the columns moved, give {spell('unit_ids')}."
        )
    if sentences:
        notes.warn("left out", "unmatched_units", " ".join(sentences), [*missing, *new])
    return columns


def _are_column_numbers(unit_ids: Sequence[str]) -> bool:
    return all(unit == str(column) for column, unit in enumerate(unit_ids))
