"""A table's columns as variables, whether the table is a text file or an object in memory."""

import re
from collections import Counter, defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.adapters import mostly_rises
from neo_decoders.data.assembly.series import Stamps, changes
from neo_decoders.data.assembly.timing import WHOLE_TICK
from neo_decoders.data.assembly.unit_columns import choose_units
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.conventions import EPOCH_LABELS, axis_names_in
from neo_decoders.data.roles import (
    numbered_runs,
    plain,
    role_of,
    split_signal_unit,
    split_unit,
)
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import NEURAL, ticks_per_second
from neo_decoders.io.variables.contents import Variables, may_be_counts
from neo_decoders.io.variables.layout import Layout
from neo_decoders.messages import listing, spell
from neo_decoders.notes import warn

NAMELESS = re.compile(r"column\d+")
"""The name that a column without a header is given."""

_END_OF_TRIAL = "start + duration"  # names the stops that a table of starts and durations implies
_OF_TIMES = ("times", "behaviour_times", "spikes", "trials")
_UNNAMED_INDEX = ("column1", "unnamed0", "index")  # as pandas and R write an index
_MOST_LISTED_APART = 8  # numbered columns in a row; more are listed as first..last
_COLUMNS_AT_ONCE = 16  # are copied together, so that rows are written a cache line at a time

Options = dict[str, Any]


class Table(Protocol):
    """Columns by their place. `neo_decoders.io.text.table.Table` says what each method gives."""

    header: list[str]
    has_header: bool
    assumed_encoding: bool

    def __len__(self) -> int: ...
    def numbers(self, place: int) -> np.ndarray: ...
    def times(self, place: int) -> np.ndarray: ...
    def text(self, place: int) -> tuple[list[str], np.ndarray]: ...
    def is_numeric(self, place: int) -> bool: ...
    def is_clock(self, place: int) -> bool: ...
    def example(self, place: int) -> str: ...


class Columns(Variables):
    """Headers match whatever their case, with or without their unit."""

    noun = "column"
    time_axis = 0
    mostly_neural = False
    """Whether the columns that have no other use are meant to be the neural data."""

    def __init__(self, path: Path, table: Table) -> None:
        super().__init__(path, table.header, self._cells)
        self.table = table
        self.never_units: set[str] = set()
        self._places = {name: place for place, name in enumerate(table.header)}
        self._repeated = {name for name, times in Counter(table.header).items() if times > 1}

    # Look-up

    def _place(self, name: str) -> int:
        if name in self._repeated:
            message = f"{self.path.name} has two columns named {name!r}. Rename one."
            raise InputError(message, subjects=[name])
        return self._places[self._known(name)]

    def _cells(self, name: str) -> np.ndarray:
        words, rows = self.table.text(self._place(name))
        return np.array(words)[rows]

    def spelling(self, name: str) -> str | None:
        if name in self.names or name == _END_OF_TRIAL:
            return name
        if re.search(r"[*]|\.\.|,", name):
            return None
        found = [own for own in self.names if plain(own) == plain(name)] or [
            own
            for own in self.names
            if plain(name) in (plain(split_unit(own)[0]), plain(split_signal_unit(own)[0]))
        ]
        return found[0] if len(found) == 1 else None

    def expand(self, option: str, selection: Any) -> list[str]:
        """A star among the neural data passes over the columns of time, movement and trials."""
        names = super().expand(option, selection)
        if option not in NEURAL or len(names) < 2:
            return names
        if "*" in str(selection) and self.table.has_header:
            names = [name for name in names if role_of(name) in (None, "one unit")] or names
        self._question_encoding(names)
        return names

    def value(self, name: str) -> Any:
        return self.load(self._known(name))

    def numbers(self, option: str, name: str) -> np.ndarray:
        if name != _END_OF_TRIAL:
            read = self.table.times if option in _OF_TIMES else self.table.numbers
            return read(self._place(name))
        [start], [duration] = self._of_roles("start"), self._of_roles("duration")
        units, ratio = (self.unit(start), self.unit(duration)), 1.0
        if units[0] is not None and units[1] is not None:
            ratio = ticks_per_second(units[0]) / ticks_per_second(units[1])
        return self.numbers(option, start) + ratio * self.numbers(option, duration)

    def side_by_side(self, option: str, names: list[str]) -> np.ndarray | None:
        """Filled in place, so that a large table is never held a third time."""
        values = np.empty((len(self.table), len(names)))
        for first in range(0, len(names), _COLUMNS_AT_ONCE):
            group = [self.numbers(option, name) for name in names[first : first + _COLUMNS_AT_ONCE]]
            values[:, first : first + len(group)] = np.transpose(group)
        return values

    def labels(self, option: str, name: str) -> np.ndarray:
        """Labels as people type them into a spreadsheet: 3.0 is 3, and Hold is hold."""
        cells, rows = self.table.text(self._place(name))
        labels = [re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", " ".join(cell.split())) for cell in cells]
        if option == "epochs":
            labels = [each.lower() if each.lower() in EPOCH_LABELS else each for each in labels]
        spellings: dict[str, str] = {}
        for label in labels:
            if spellings.setdefault(label.casefold(), label) != label:
                raise InputError(
                    f"{self.path.name}, column {name!r} has both {spellings[label.casefold()]!r} "
                    f"and {label!r}. Spell them alike if they are one, or rename one of them.",
                    subjects=[name],
                )
        self._question_encoding(labels)
        return np.array(labels)[rows]

    def _question_encoding(self, words: list[str]) -> None:
        """An assumed code page matters only once a name or label that is not ASCII is used."""
        doubtful = [word for word in words if not word.isascii()]
        if self.table.assumed_encoding and doubtful:
            warn(
                "guessed",
                "encoding",
                f"{self.path.name} is not UTF-8, and was read as Windows-1252. If "
                f"{doubtful[0]!r} looks wrong, give {spell('encoding')}.",
            )

    # What the table says about its columns

    def unit(self, name: str) -> pq.Quantity | None:
        name = self._of_roles("start")[0] if name == _END_OF_TRIAL else name
        is_clock = name in self.names and self.table.is_clock(self._place(name))
        return pq.s if is_clock else split_unit(name)[1]

    def signal_unit(self, name: str) -> pq.Quantity | None:
        return split_signal_unit(name)[1]

    def channels(self, names: list[str], width: int) -> list[str] | None:
        titles = [split_signal_unit(name)[0] for name in names]
        return titles if len(set(titles)) == len(titles) == width > 1 else None

    def index(self, name: str) -> Stamps | None:
        """The first column that numbers the rows, which shows where some were taken out."""
        rising = (self._rising(own) for own in self._roles.get("row", []))
        numbers = next((each for each in rising if each is not None), None)
        return None if numbers is None else Stamps(numbers)

    def breaks(self, name: str, *, by_index: bool) -> np.ndarray:
        if stretch := self._of_roles("stretch"):
            return changes(self.table.text(self._place(stretch[0]))[1])
        return super().breaks(name, by_index=by_index)

    def bin_size(self) -> float | None:
        return None

    def listing(self) -> dict[str, str]:
        """A long run of numbered columns is one entry, under the name that selects it."""
        lines, rows = {}, f"{len(self.table)} rows"
        for run in numbered_runs(self.table.header):
            if len(run) > _MOST_LISTED_APART and not NAMELESS.fullmatch(run[0]):
                lines[f"{run[0]}..{run[-1]}"] = f"{len(run)} columns of {rows}"
                continue
            for name in run:
                cell = self.table.example(self._places[name])
                lines[name] = f"{rows}, such as {cell if len(cell) <= 28 else cell[:25] + '...'!r}"
        return lines

    def _rising(self, name: str) -> np.ndarray | None:
        try:
            values = self.table.numbers(self._place(name))
        except InputError:
            return None
        return values if len(values) > 1 and (np.diff(values) > 0).all() else None

    # The options that the usual headers stand for

    @cached_property
    def _roles(self) -> dict[str | None, list[str]]:
        """The columns of each role. Without a header, no column has one."""
        roles = defaultdict(list)
        for name in self.names if self.table.has_header else ():
            role = role_of(name)
            if name in ("t", "T") and self.table.is_numeric(self._places[name]):
                role = role if mostly_rises(self.numbers("times", name)) else None
            roles[role].append(name)
        first = self.table.header[0] if self.table.has_header and self.table.header else ""
        if "times" not in roles and plain(first) in _UNNAMED_INDEX:
            values = None if self.table.is_clock(0) else self._rising(first)
            if self.table.is_clock(0) or (values is not None and usual_step([values]) < WHOLE_TICK):
                roles["times"] = [first]
        return dict(roles)

    def _of_roles(self, *roles: str) -> list[str]:
        """The column of each role, up to the first role that has none."""
        found = []
        for role in roles:
            names = self._roles.get(role, [])
            if not names:
                break
            found.append(names[0] if len(names) == 1 else self._choose(role, names))
        return found

    def _choose(self, role: str, names: list[str]) -> str:
        refusal = self.refusal(
            f"The columns {listing(names)} could each be {role!r}. Name the one to use."
        )
        refusal.subjects = tuple(names)
        raise refusal

    def find_options(self, layout: Layout, *, neural: bool = True) -> Options:
        found = self._find_neural(layout) if neural else {}
        found |= self._find_trials(layout.with_found(found))
        known, taken = layout.with_found(found), self.columns_in_use(layout)
        for option in self._further_options(known):
            if not known.has(option) and (names := self._usual(option)) and not taken & {*names}:
                found[option] = names
        return {key: own[0] if len(own) == 1 else own for key, own in found.items()}

    def _usual(self, option: str) -> list[str]:
        """The columns that usually hold an option's values."""
        prefix = {"position": "", "velocity": "v", "targets": "target_"}.get(option)
        if prefix is None:
            return self._of_roles(option)
        spelt_out = axis_names_in(option.removesuffix("s"), self.names)
        if len(spelt_out) > 3:
            return spelt_out
        axes = self._of_roles(*(prefix + axis for axis in "xyz"))
        # One column named velocity beside x and y is a speed.
        if axes or option == "targets" or (option == "velocity" and "y" in self._roles):
            return axes
        return [name for name in self._of_roles(option) if self.table.is_numeric(self._place(name))]

    def columns_in_use(self, layout: Layout) -> set[str]:
        """The columns that `layout` already has a use for, other than as neural data."""
        labels = [name for name in ("times", "trial_ids", "targets", "epochs") if layout.has(name)]
        naming = [(option, getattr(layout, option)) for option in labels]
        naming += [(track.option, track.source) for track in layout.variables]
        return {name for option, source in naming for name in self.expand(option, source)}

    def _further_options(self, layout: Layout) -> list[str]:
        """The options that this kind of table may hold beside its neural data or trials."""
        if layout.has("spikes"):
            return ["trial_ids"]
        if layout.has("trials"):
            return ["targets", "epochs"]
        options = ["position", "velocity", "trial_ids", "epochs"]
        if layout.binned or not layout.has("behaviour_times", "sampling_rate"):
            options.append("times")
        if layout.has("trial_ids") or "trial_ids" in self._roles:
            options.append("targets")
        return options

    def _is_timed(self, layout: Layout) -> bool:
        return "times" in self._roles or layout.has("times")

    def _find_trials(self, layout: Layout) -> Options:
        """A table with starts, and no rows in time, lists trials."""
        if layout.has("trials", *NEURAL, "behaviour_times") or self._is_timed(layout):
            return {}
        edges = self._of_roles("start", "stop")
        if len(edges) == 1 and self._of_roles("duration"):
            edges.append(_END_OF_TRIAL)
        return {"trials": edges} if edges else {}

    def _find_neural(self, layout: Layout) -> Options:
        """A row a spike, a row for each bin and unit, or a column a unit."""
        named = layout.neural
        if named and len(self.expand(named.option, named.source)) > 1:
            return {}
        ids = [] if layout.unit_ids else self._of_roles("channel") + self._of_roles("unit_ids")
        has_ids = bool(ids or layout.unit_ids)
        found = {} if named else self._long_form(layout, has_ids)
        if not named and not found:
            return self._column_a_unit(layout)
        if (spikes := layout.spikes or found.get("spikes")) and not has_ids:
            own = self.expand("spikes", spikes)
            if others := [name for name in self._roles.get(None, []) if name not in own]:
                warn(
                    "guessed",
                    "one_unit",
                    f"All spikes in {self.path.name} were read as one unit. If one of "
                    f"{listing(others)} tells their units, name it with {spell('unit_ids')}.",
                    others,
                )
        return found | ({"unit_ids": ids} if ids else {})

    def _long_form(self, layout: Layout, has_ids: bool) -> Options:
        if has_ids and (counts := self._of_roles("counts")):
            is_called_rate = "rate" in counts[0].lower()
            is_rate = is_called_rate and not may_be_counts(self.numbers("rates", counts[0]))
            return {"rates" if is_rate else "counts": counts}
        if spikes := self._of_roles("spikes"):
            return {"spikes": spikes}
        if not has_ids or "times" not in self._roles or layout.has("position", "behaviour"):
            return {}
        if "x" in self._roles:
            raise self.refusal(
                f"Each row may be a spike or a sample of position. Give {spell('spikes')} or "
                f"{spell('position')}.",
                "spikes",
            )
        return {"spikes": self._of_roles("times")}

    def _column_a_unit(self, layout: Layout) -> Options:
        roles = (None, "one unit", "counts") if self.mostly_neural else (None, "one unit")
        taken = self.columns_in_use(layout) | self.never_units
        free = {name for role in roles for name in self._roles.get(role, [])} - taken
        if self.mostly_neural and not free:  # a lone column "unit" or "channel" holds no ids
            free = {*self._of_roles("unit_ids"), *self._of_roles("channel")} - taken
        candidates = [
            name
            for name, place in self._places.items()
            if name in free and (role_of(name) == "one unit" or self.table.is_numeric(place))
        ]
        choice = choose_units(
            candidates, lambda name: self.numbers("counts", name), mostly_neural=self.mostly_neural
        )
        choice.report(self.path.name)
        if not choice.units:
            return {}
        is_binned = self._is_timed(layout) or not self._are_spike_times(choice.units)
        return {"counts" if is_binned else "spikes": choice.units}

    def _are_spike_times(self, names: list[str]) -> bool:
        """Times only ever rise, and counts soon fall."""
        rises = False
        for name in names:
            steps = np.diff(self.numbers("spikes", name), axis=0)
            if (steps < 0).any():
                return False
            rises |= bool((steps > 0).any())
        return rises
