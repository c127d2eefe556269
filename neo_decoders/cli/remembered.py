"""Reading a file as a saved decoder's training file was read, so that no flag is typed twice."""

from __future__ import annotations

import math
import shlex
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import neo_decoders as nd
from neo_decoders.cli.flags import Labelling
from neo_decoders.cli.notation import as_words
from neo_decoders.cli.reading import Reading, Source
from neo_decoders.data.units import format_time, seconds
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR_OPTIONS, NEURAL, only

if TYPE_CHECKING:
    import neo


class Recording(NamedTuple):
    """A file in a decoder's bins, with the remembered flags that read it and notes on them."""

    block: neo.Block
    data: nd.Binned
    flags: list[str]
    notes: list[str]
    source: Source


def to_remember(sources: list[Source], labelling: Labelling) -> dict[str, Any]:
    """What the training data's origin needs, beside its reading, for `decode` to use later."""
    marks = [mark for source in sources if (mark := source.behaviour_mark())]
    found = {"labelling": labelling.options, "behaviour_files": marks}
    return {name: value for name, value in found.items() if value}


def check_own_behaviour(decoder: nd.Decoder, source: Source) -> None:
    """Refuse the behaviour file of the training data, for a recording that is not that data."""
    marks = decoder._recorded().origin.get("behaviour_files", ())
    if marks and source.behaviour_mark() in marks:
        raise InputError(
            f"{source.reading.options['behaviour_file']} is the behaviour that the decoder was "
            f"fitted on, but {source.path} holds other spikes. Give this recording's own "
            "--behaviour-file, or none to decode without scoring."
        )


def read_for(decoder: nd.Decoder, path: Path, typed: Reading, labelling: Labelling) -> Recording:
    """The file, read with the `typed` flags and as many of the training file's as suit it."""
    record, width = decoder._recorded().origin.get("read"), float(decoder.bin_size_)
    errors: list[ValueError] = []
    for reading in [*_remembered(record, path, typed), *_unaided(decoder, typed)]:
        source = Source(path, reading)
        try:
            block = _read(source.after(decoder), typed, width)
        except ValueError as error:
            errors.append(error)
            continue
        data = _labelled(nd.bin_block(block, f"{width!r} s"), labelling, decoder)
        added = {k: v for k, v in reading.options.items() if k not in typed.options}
        flags = as_words({name: value for name, value in added.items() if value is not decoder})
        notes = [f"Read as the training file was: {shlex.join(flags)}"] * bool(flags)
        if not data.variables and record and "behaviour_file" in record["second_files"]:
            notes.append("To score the estimate, give this recording's own --behaviour-file.")
        elif not data.variables and errors:
            notes.append(
                f"There is no behaviour to score against. {str(errors[0]).splitlines()[0]}"
            )
        return Recording(block, data, flags, notes, source)
    raise errors[0]


def _remembered(record: Mapping[str, Any] | None, path: Path, typed: Reading) -> list[Reading]:
    """The readings to try: with all that is remembered, then without trials or behaviour.

    What was read from a second file is never looked for in another file.
    """
    from neo_decoders.loading.open_file import OpenFile
    from neo_decoders.loading.second_files import CODE_OPTIONS, TRIAL_OPTIONS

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


def _unaided(decoder: nd.Decoder, typed: Reading) -> list[Reading]:
    """The flags as they were typed. A decoder of raw voltage first looks for that."""
    if "voltage" in decoder._recorded().origin and not only(typed.options, *NEURAL, "voltage"):
        return [replace(typed, options=typed.options | {"voltage": decoder}), typed]
    return [typed]


def _without(record: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """A unit stated for the neural data stays, although that option also serves behaviour."""
    kept = {k: v for k, v in record["options"].items() if k not in names or k == "unit_of"}
    return {**record, "options": kept}


def _read(source: Source, typed: Reading, width: float) -> neo.Block:
    """The Block. A reading that fails is not the one used, so its warnings are dropped."""
    from neo_decoders.loading.reading import read_file

    with warnings.catch_warnings(record=True) as caught:
        opened, options = source.reading.open(source.path)
        asked = None if typed.rebin is None and "bin_size" in options else typed.bin_size
        if asked is not None and not math.isclose(seconds(asked, "bin_size"), width):
            raise InputError(
                f"The decoder was fitted to bins of {format_time(width)}, not {asked}. Leave the "
                "width out, or fit a decoder to those bins."
            )
        block = read_file(opened, options)
    for warning in caught:
        warn(str(warning.message))
    return block


def _labelled(data: nd.Binned, typed: Labelling, decoder: nd.Decoder) -> nd.Binned:
    """With the epochs that were asked for, or else like the training data's if that can be."""
    if typed.options:
        return typed.apply(data)
    with suppress(ValueError):
        return Labelling(decoder._recorded().origin.get("labelling", {})).apply(data)
    return data
