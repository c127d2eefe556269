"""Where a fitted decoder's units are in other data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.core.record import FitRecord
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.segments import has_nameless_trains, has_unit_ids
from neo_decoders.errors import listing, warn


def arrange(record: FitRecord, source: Any) -> tuple[Binned, np.ndarray]:
    """Anything that `bin_block` takes in the fit's bins, and the column of each used unit."""
    data = as_binned(source, record.bin_size * pq.s)
    named = has_unit_ids(source)
    known, (n_bins, n_units) = record.unit_ids, data.counts.shape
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
    found, former = data.unit_ids if named else known, data.origin.get("former_ids", {})
    return data, match(found, record.used_unit_ids, known, former)


def match(
    found: Sequence[str], used: Sequence[str], known: Sequence[str], former: Mapping[str, str]
) -> np.ndarray:
    """The column in `found` of each `used` unit, -1 if it is missing, with at most one warning.

    `known` are all the training data's units, so that one that was left out is not called new.
    `former` gives the present id of each unit that an earlier release knew by another.
    """
    if len(former.keys() & set(known)) > len(set(former.values()) & set(known)):
        renamed = {present: old for old, present in former.items()}
        found = [renamed.get(unit, unit) for unit in found]
    place = {unit: column for column, unit in enumerate(found)}
    columns = np.array([place.get(unit, -1) for unit in used])
    if (columns < 0).all():
        raise ValueError(
            f"The data's units ({listing(found, 5)}) include none that the decoder was fitted on "
            f"({listing(used, 5)}). Give the units the ids that they had in training."
        )
    missing, new = [unit for unit in used if unit not in place], place.keys() - set(known)
    notes = [f"Decoding without the missing units {listing(missing, 40)}."] * bool(missing)
    notes += [f"Ignoring the new units {listing(sorted(new), 40)}."] * bool(new)
    if notes and all(list(ids) == list(map(str, range(len(ids)))) for ids in (found, known)):
        notes.append("These ids may be mere column numbers: if the columns moved, give unit_ids.")
    if notes:
        warn(" ".join(notes))
    return columns
