"""The columns of a table of units, as annotations of their trains."""

import inspect
from typing import Any

import neo

from neo_decoders.messages import listing
from neo_decoders.notes import note

_RESERVED = {*inspect.signature(neo.SpikeTrain.__init__).parameters, "obs_intervals", "nix_name"}
_IDENTITY = ("channel_id", "unit_id")


def as_annotations(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Each row's values by column, with ``_column`` after a name that Neo reserves.

    Neo passes annotations as arguments when it copies a train, so ``name`` or ``units`` would
    clash. ``channel_id`` and ``unit_id`` together are a train's id, so they must not repeat.
    """
    harmful = set(_RESERVED)
    if all(name in columns for name in _IDENTITY):
        pairs = list(zip(*(map(str, columns[name]) for name in _IDENTITY), strict=True))
        if len(set(pairs)) < len(pairs):
            harmful.add("unit_id")
    names = []
    for name in columns:
        renamed = name
        while renamed in harmful or (renamed != name and renamed in columns):
            renamed += "_column"
        names.append(renamed)
    if clashing := [name for name in columns if name in harmful]:
        message = f"The units' columns {listing(clashing)} became annotations that end in _column."
        note("mended", "renamed_columns", message, clashing)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]
