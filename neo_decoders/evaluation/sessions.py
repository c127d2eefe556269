"""Scoring across sessions: which are fitted, which are held out, and what a new one may teach."""

import copy
from collections.abc import Iterable
from typing import NamedTuple

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.errors import check_choice
from neo_decoders.evaluation.sources import Source

_LABEL_ENDS = {"none": "", "spikes": ", adapted", "behaviour": ", recalibrated"}


class Split(NamedTuple):
    """The sessions of one fit, and those that it is scored on, by their names in the table."""

    training: tuple[Source, ...]
    tests: dict[str, Source]


class Adapting(NamedTuple):
    """The seconds kept back at the start of each test session, and the ways to use them."""

    duration: float | None = None
    ways: tuple[str, ...] = ("",)

    def label(self, decoder: str, way: str) -> str:
        """A decoder's name in the table, which tells the ways apart if there are several."""
        return decoder + _LABEL_ENDS[way] if self.ways[1:] else decoder


def as_adapting(adapt: Time | None, adaptation: str | Iterable[str]) -> Adapting:
    """The arguments of `compare`, checked."""
    ways = tuple(dict.fromkeys([adaptation] if isinstance(adaptation, str) else adaptation))
    for way in ways or [None]:
        check_choice("adaptation", way, _LABEL_ENDS)
    if adapt is not None:
        return Adapting(seconds(adapt, "adapt"), ways)
    if ways != ("spikes",):
        raise ValueError('adaptation= needs the time to adapt on. Give it, such as adapt="120 s".')
    return Adapting()


def splits(data: dict[str, Source], test: dict[str, Source], hold_out: str | None) -> list[Split]:
    """The fits that `test` or `hold_out` asks for. With neither there is none."""
    check_choice("hold_out", hold_out, (None, "each", "later"))
    if test and hold_out:
        raise ValueError("test= and hold_out= both choose what is scored. Give one of them.")
    if len(data) == len(test) == 1:  # the rows of a lone pair go by its training recording
        return [Split(tuple(data.values()), dict(zip(data, test.values(), strict=True)))]
    if test:
        return [Split(tuple(data.values()), test)]
    if hold_out is None:
        return []
    if len(data) < 2:
        raise ValueError(
            f"hold_out={hold_out!r} needs two or more sessions. Give a list of them, in time order."
        )
    sessions, found = list(data.values()), []
    for place, (name, session) in enumerate(data.items()):
        after = sessions[place + 1 :] if hold_out == "each" else []
        if training := (*sessions[:place], *after):
            found.append(Split(training, {name: session}))
    return found


def start_and_rest(session: Binned, duration: float) -> tuple[Binned, Binned]:
    """The first `duration` recorded seconds, to adapt on, and the rest, to score."""
    width = float(session.bin_size)
    n_bins = round(duration / width)
    if not 0 < n_bins < len(session):
        raise ValueError(
            f"adapt={format_time(duration)} does not fit in a session of "
            f"{format_time(len(session) * width)} in bins of {format_time(width)}. Give a time "
            "that leaves some of the session to score."
        )
    return session[:n_bins], session[n_bins:]


def adapted(fitted: Decoder, start: Binned, way: str) -> Decoder:
    """A copy of a decoder that has learnt from a session's start: its spikes, or its behaviour."""
    if way == "none":
        return fitted
    decoder = copy.copy(fitted)
    return decoder.adapt(start) if way == "spikes" else decoder.recalibrate(start)
