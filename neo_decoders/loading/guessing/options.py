"""The options that a file of named arrays still needs, put together from the guesses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from neo_decoders.data.clocks import usual_step
from neo_decoders.data.units import seconds
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io.numpy_files import LONE_ARRAY
from neo_decoders.io.options import BEHAVIOUR, NEURAL, only
from neo_decoders.io.variables.arrays import read_pieces
from neo_decoders.io.variables.columns import Columns
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import innermost, is_cell
from neo_decoders.io.variables.layout import Layout, Track
from neo_decoders.loading.guessing import neural, timing
from neo_decoders.loading.guessing.behaviour import Behaviour, find_behaviour, seconds_a_row
from neo_decoders.loading.guessing.series import (
    UNKNOWN,
    Candidate,
    Guess,
    candidates_among,
    candidates_in_table,
    label_of,
    split_times,
)


class Guesser:
    """Guesses about one file, given the options that are `known`.

    Attributes
    ----------
    binned
        The counts, rates or features, whether known or guessed.
    """

    def __init__(self, variables: Variables, known: Mapping[str, Any]) -> None:
        self.variables, self.known = variables, dict(known)
        self._layout = Layout.parse(only(known, *NEURAL, *BEHAVIOUR, "time_axis"))
        if isinstance(variables, Columns):
            self.leaves, self.candidates = {}, candidates_in_table(variables, self._named())
        else:
            self.leaves = variables.leaves()
            self.candidates = candidates_among(self.leaves)
        if list(self.leaves) == [LONE_ARRAY]:
            label = variables.path.stem.lower()
            self.candidates = [replace(series, label=label) for series in self.candidates]
        self.binned = self._series(self._layout.binned)
        self._bin_times: Candidate | None = None
        self.neural = {} if only(known, *NEURAL) else self._guess_neural()

    def options(self) -> Guess:
        """What to add to the known options. `UNKNOWN` marks what only the user can know."""
        found = self.behaviour(self.binned)
        clock = self.clock(found, self.binned)
        guessed = self.neural | self._unit_ids() | self.sources(found, clock) | clock
        if not guessed and not only(self.known, *NEURAL, *BEHAVIOUR):
            return {}
        if any(self.variables.unit(name) is None for name in self._names(found, moving=True)):
            guessed["length_unit"] = UNKNOWN
        if not only(self.known, "trials", "trial_ids", "trials_file"):
            counts_from = self.variables.counts_from
            trials = timing.trials_and_targets(self.leaves, self.binned, counts_from)
            guessed |= trials | only(guessed, "time_unit")
        return {name: text for name, text in guessed.items() if name not in self.known}

    def behaviour(self, binned: Candidate | None) -> Behaviour:
        """What is to be decoded from `binned`, which may be in another file."""
        if only(self.known, *BEHAVIOUR, "behaviour_file"):
            return Behaviour()
        return find_behaviour(self.candidates, binned)

    def sources(self, found: Behaviour, clock: Guess) -> Guess:
        """The options for `found`. A velocity is offered only if it is position's derivative."""
        position, velocity = (found.series.get(name) for name in ("position", "velocity"))
        if position and velocity and not self._agree(position, velocity, found, clock):
            del found.series["velocity"]
        options = found.options()
        units = map(self.variables.signal_unit, self._names(found, moving=False))
        if all(unit is not None for unit in units):
            options.pop("unit_of", None)
        return options

    def clock(self, found: Behaviour, binned: Candidate | None) -> Guess:
        """The options that time the bins of this file, and the behaviour beside `binned`."""
        rows = self._rows(found)
        is_paired = rows is not None and binned is not None and rows.beside(binned) is not None
        clock: Guess = {}
        times = self._series(_track(self.known, "times") or _track(self.known, "behaviour_times"))
        if self.binned is not None and not only(self.known, "times", "bin_size"):
            times = self._bin_times or timing.times_of(self.candidates, self.binned)
            times = times or (found.times if is_paired else None)
            clock = (
                {"times": times.source} if times else {"bin_size": timing.stated_width(self.leaves)}
            )
        timed = only(self.known, "behaviour_times", "sampling_rate") or (
            binned is None and "times" in self.known
        )
        if rows is not None and not is_paired and not timed:
            own = found.times or timing.times_of(self.candidates, rows)
            option = "times" if binned is None else "behaviour_times"
            rate = timing.stated_rate(self.leaves, rows)
            clock |= {option: own.source} if own else {"sampling_rate": rate}
            times = times or own
        return clock | self._time_units(times)

    def _time_units(self, times: Candidate | None) -> Guess:
        if only(self.known, "time_unit", "spike_time_unit"):
            return {}
        is_stated = times is not None and self.variables.unit(times.name) is not None
        unit = "s" if is_stated else timing.time_unit(times)
        guessed = {} if unit == "s" else {"time_unit": unit}
        names = self._expanded("spikes", (self.known | self.neural).get("spikes"))
        if names and self.variables.unit(names[0]) is None:
            trains = [
                own for name in names for own in innermost(self.variables.numbers("spikes", name))
            ]
            if (own := timing.spike_time_unit(trains, None if is_stated else times, unit)) != unit:
                guessed["spike_time_unit"] = own
        return guessed

    def _guess_neural(self) -> Guess:
        moving = self._rows(find_behaviour(self.candidates, None))
        is_continuous = moving is not None and len(moving.pieces) == 1
        if spikes := neural.spike_matrix(self.leaves):
            return spikes
        self.binned = neural.best_binned(self.candidates, named=True)
        spikes = neural.spike_trains(self.leaves, is_continuous=is_continuous)
        if spikes and (
            self.binned is None or spikes["spikes"].startswith(f"{self.binned.name}[**]")
        ):
            self.binned = None
            return spikes
        self.binned = self.binned or neural.best_binned(self.candidates, named=False)
        if self.binned is None:
            return {}
        self._bin_times, self.binned = split_times(self.binned)
        return {neural.kind_of(self.binned): self.binned.source}

    def _unit_ids(self) -> Guess:
        """The ids of the binned data's columns, or of the cells of spike times."""
        named = self.known | self.neural
        cell: Any = self.leaves.get(str(named.get("spikes")))
        if "unit_ids" in named or not (self.binned or is_cell(cell)):
            return {}
        return neural.unit_ids(self.leaves, self.binned.width if self.binned else cell.size)

    def _rows(self, found: Behaviour) -> Candidate | None:
        """The first of the behaviour, whether guessed or known."""
        known = [] if "behaviour_file" in self.known else self._layout.variables
        return next(iter(found.series.values()), self._series(known[0] if known else None))

    def _agree(
        self, position: Candidate, velocity: Candidate, found: Behaviour, clock: Guess
    ) -> bool:
        implied = seconds_a_row(position.sample, velocity.sample)
        times = found.times or timing.times_of(self.candidates, position)
        width = (self.known | clock).get("bin_size", UNKNOWN)
        if times is not None:
            step = usual_step([piece[:, 0].astype(float) for piece in times.pieces])
            step /= 1000 if clock.get("time_unit") == "ms" else 1
        elif isinstance(width, str) and width == UNKNOWN:
            return implied is not None and 5e-4 < implied < 0.5
        else:
            step = seconds(width, "bin_size")
        return implied is not None and 0.75 < implied / step < 1.25

    def _names(self, found: Behaviour, *, moving: bool) -> list[str]:
        """The single names in the movement, or else in the other variables."""
        series = [own for name, own in found.series.items() if (name in MOVEMENT) == moving]
        return [name for own in series for name in self._expanded("behaviour", own.source)]

    def _named(self) -> set[str]:
        tracks = [_track(self.known, name) for name in (*NEURAL, "times", "behaviour_times")]
        tracks += self._layout.variables
        return {n for track in tracks if track for n in self._expanded(track.option, track.source)}

    def _expanded(self, option: str, source: Any) -> list[str]:
        is_here = source is not None and self.variables.holds(source)
        return self.variables.expand(option, source) if is_here else []

    def _series(self, track: Track | None) -> Candidate | None:
        """What a known option selects, if that can be read."""
        if track is None or not (names := self._expanded(track.option, track.source)):
            return None
        try:
            pieces = read_pieces(self.variables, track, self._layout.time_axis)
        except ValueError:
            return None
        return Candidate(names[0], label_of(names[0]), pieces)


def _track(options: Mapping[str, Any], name: str) -> Track | None:
    return Track(name, name, options[name]) if name in options else None
