"""Telling several sessions from one, and checking that they belong in one fit."""

from dataclasses import replace
from typing import Any

import neo

from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.units import Time
from neo_decoders.data.variables import default_channels
from neo_decoders.errors import listing, warn


def as_sessions(source: Any, bin_size: Time | None) -> list[Binned]:
    """A list of Blocks or of Binned is several sessions. Anything else is one."""
    listed = isinstance(source, list | tuple) and len(source) > 0
    if not (listed and all(isinstance(each, neo.Block | Binned) for each in source)):
        return [as_binned(source, bin_size)]
    sessions: list[Binned] = []
    for number, each in enumerate(source, start=1):
        try:
            sessions.append(as_binned(each, sessions[0].bin_size if sessions else bin_size))
        except ValueError as error:
            raise ValueError(f"Session {number} of {len(source)}: {error}") from error
        names = list(sessions[0].variables), list(sessions[-1].variables)
        if set(names[0]) != set(names[1]):
            raise ValueError(
                f"Session 1 has the variables {listing(names[0])}, and session {number} has "
                f"{listing(names[1])}. Give every session the same behaviour."
            )
    return _with_shared_channels(sessions)


def _with_shared_channels(sessions: list[Binned]) -> list[Binned]:
    """The sessions without the named channels, such as muscles, that only some of them have."""
    for name in sessions[0].behaviour:
        names = [each.variables[name].channels for each in sessions]
        shared = [channel for channel in names[-1] if all(channel in own for own in names)]
        lost = sorted(set().union(*names) - set(shared))
        unnamed = any(own == default_channels(name, len(own)) for own in names)
        if shared and lost and not unnamed:
            warn(f"The fit leaves out {listing(lost, 40)} of {name}, which some sessions lack.")
            sessions = [_with_channels(each, name, shared) for each in sessions]
    return sessions


def _with_channels(data: Binned, name: str, channels: list[str]) -> Binned:
    columns = [data.variables[name].channels.index(channel) for channel in channels]
    return replace(
        data,
        behaviour=data.behaviour | {name: data.behaviour[name][:, columns]},
        channel_names=data.channel_names | {name: tuple(channels)},
    )
