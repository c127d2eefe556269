"""Reading a file as a saved decoder's training file was read, so that no flag is typed twice.

A decoder keeps its training data's ``origin``. `read` puts its options there, and `fit` adds
`to_remember`. A selection of time, trials or behaviour is for one recording, and is not kept.
"""

from __future__ import annotations

import hashlib
import math
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.labelling import Labelling
from neo_decoders.cli.notation import as_words
from neo_decoders.cli.reading import Reading, Source, recall_stored
from neo_decoders.data.units import format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR_OPTIONS, NEURAL, only
from neo_decoders.messages import listing

if TYPE_CHECKING:
    import neo


class Recording(NamedTuple):
    """A whole file in a decoder's bins.

    `flags` are the remembered flags that read it. `remarks` are the notes on that, which `decode`
    prints with its result.
    """

    block: neo.Block
    data: nd.Binned
    source: Source
    flags: list[str]
    remarks: list[notes.Note]


def to_remember(
    sources: list[Source], whole: list[nd.Binned], labelling: Labelling, units: Sequence[str]
) -> dict[str, Any]:
    """What `decode` needs of the fit's flags, beside those that read the files.

    `whole` has each source's data before any selection, and `units` the selected ids, if any.
    """
    found: dict[str, Any] = {"labelling": labelling.options}
    if digests := [digest for source in sources if (digest := source.behaviour_digest())]:
        found |= {"behaviour_files": digests, "counts_digests": list(map(_counts_digest, whole))}
    if selected := set(units):
        ids = dict.fromkeys(unit for data in whole for unit in data.unit_ids)
        found["unselected_units"] = [unit for unit in ids if unit not in selected]
    return {name: value for name, value in found.items() if value}


def _counts_digest(data: nd.Binned) -> str:
    return hashlib.sha256(np.ascontiguousarray(data.counts).data).hexdigest()


def check_own_behaviour(decoder: nd.Decoder, recording: Recording) -> None:
    """Refuse the behaviour file of the training data, for a recording that is not that data.

    The part of a training recording that a selection left out may be decoded with it.
    """
    origin, source = decoder._recorded().origin, recording.source
    digests = origin.get("behaviour_files", ())
    if not digests or source.behaviour_digest() not in digests:
        return
    if _counts_digest(recording.data) not in origin.get("counts_digests", ()):
        raise InputError(
            f"{source.reading.options['behaviour_file']} is the behaviour that the decoder was "
            f"fitted on, but {source.path} holds other spikes. Give this recording's own "
            "--behaviour-file, or none to decode without scoring."
        )


def without_unselected(decoder: nd.Decoder, data: nd.Binned) -> nd.Binned:
    """The data without the units that ``fit --select-units`` left out, which are not new ones."""
    unselected = set(decoder._recorded().origin.get("unselected_units", ()))
    unselected -= set(decoder.unit_ids_)
    kept = [unit for unit in data.unit_ids if unit not in unselected]
    if len(kept) in (0, len(data.unit_ids)):
        return data
    with notes.collect("bin") as made:
        with notes.muted("selection"):
            fewer = data.select(units=kept)
        ids = [unit for unit in data.unit_ids if unit in unselected]
        message = f"As in the fit, these units are not used: {listing(ids)}."
        notes.note("left out", "selection", message, ids)
    return replace(fewer, notes=notes.merge(data.notes, made))


def read_for(decoder: nd.Decoder, path: Path, typed: Reading, labelling: Labelling) -> Recording:
    """The file, read with the `typed` flags and as many of the training file's as suit it."""
    record, width = decoder._recorded().origin.get("read"), float(decoder.bin_size_)
    errors: list[ValueError] = []
    for reading in [*_remembered(record, path, typed), *_as_typed(decoder, typed)]:
        source = Source(path, reading)
        try:
            block = _attempt(source.calibrated_like(decoder), typed, width)
        except ValueError as error:
            errors.append(error)
            continue
        data = _labelled(nd.bin_block(block, f"{width!r} s"), labelling, decoder)
        added = {k: v for k, v in reading.options.items() if k not in typed.options}
        flags = as_words({name: value for name, value in added.items() if value is not decoder})
        with notes.collect("read") as remarks:
            if flags:
                message = f"Read as the training file was: {shlex.join(flags)}"
                notes.note("guessed", "remembered_flags", message)
            if not data.variables:
                _note_no_behaviour(record, errors)
        data = replace(data, notes=notes.merge(data.notes, remarks))
        return Recording(block, data, source, flags, remarks)
    raise errors[0]


def _note_no_behaviour(record: Mapping[str, Any] | None, errors: list[ValueError]) -> None:
    if record and "behaviour_file" in record["second_files"]:
        message = "To score the estimate, give this recording's own --behaviour-file."
        notes.note("left out", "no_behaviour", message)
    elif errors:
        message = f"There is no behaviour to score against. {str(errors[0]).splitlines()[0]}"
        notes.note("left out", "no_behaviour", message)


def _remembered(record: Mapping[str, Any] | None, path: Path, typed: Reading) -> list[Reading]:
    """The readings to try: with all that is remembered, then without trials or behaviour.

    What was read from a second file is never looked for in another file.
    """
    from neo_decoders.io.options import CODE_OPTIONS, TRIAL_OPTIONS
    from neo_decoders.loading.open_file import OpenFile

    if record is None or OpenFile(path, typed.options).reader.name != record["format"]:
        return []
    if _asks_for_spikes_alone(typed.options, record["options"]):
        return []
    absent = set(record["second_files"]) - set(typed.options)
    first = 2 if "behaviour_file" in absent else 1 if absent else 0
    omissions: list[Collection[str]] = [(), TRIAL_OPTIONS + CODE_OPTIONS, BEHAVIOUR_OPTIONS]
    found = [typed.like(_without(record, names)) for names in omissions[first:]]
    return [reading for place, reading in enumerate(found) if reading not in found[:place]]


def _asks_for_spikes_alone(typed: Mapping[str, Any], remembered: Mapping[str, Any]) -> bool:
    """Whether every remembered flag of the neural data was typed again, and none of behaviour."""
    neural = {name: value for name, value in remembered.items() if name not in BEHAVIOUR_OPTIONS}
    is_retyped = all(name in typed and typed[name] == value for name, value in neural.items())
    has_more = BEHAVIOUR_OPTIONS & set(typed) or "unit_of" in remembered
    return bool(only(neural, *NEURAL)) and is_retyped and not has_more


def _as_typed(decoder: nd.Decoder, typed: Reading) -> list[Reading]:
    """The flags as they were typed. A decoder of raw voltage first looks for that."""
    if "voltage" in decoder._recorded().origin and not only(typed.options, *NEURAL, "voltage"):
        return [replace(typed, options=typed.options | {"voltage": decoder}), typed]
    return [typed]


def _without(record: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The record without those options. ``unit_of`` stays, since neural data uses it too."""
    kept = {k: v for k, v in record["options"].items() if k not in names or k == "unit_of"}
    return {**record, "options": kept}


def _attempt(source: Source, typed: Reading, width: float) -> neo.Block:
    """The Block. The notes of a reading that fails are dropped, since another takes its place."""
    from neo_decoders.loading.reading import read_file

    with notes.collect("read", hold=True) as made:
        opened, options = source.reading.open(source.path)
        asked = None if typed.rebin is None and "bin_size" in options else typed.bin_size
        if asked is not None and not math.isclose(seconds(asked, "bin_size"), width):
            raise InputError(
                f"The decoder was fitted to bins of {format_time(width)}, not {asked}. Leave the "
                "width out, or fit a decoder to those bins."
            )
        block = read_file(opened, options)
    recall_stored(block, made)
    for each in made:
        notes.publish(each)
    return block


def _labelled(data: nd.Binned, typed: Labelling, decoder: nd.Decoder) -> nd.Binned:
    """With the epochs that were asked for, or else labelled like the training data if possible."""
    if typed.options:
        return typed.apply(data)
    try:
        with notes.collect("bin", hold=True) as made:
            data = Labelling(decoder._recorded().origin.get("labelling", {})).apply(data)
    except ValueError as error:
        with notes.collect("bin"):
            message = f"The epochs are not labelled as they were for the fit. {error}"
            notes.note("left out", "remembered_labelling", message)
    else:
        for each in made:
            notes.publish(each)
    return data
