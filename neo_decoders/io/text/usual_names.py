"""Filling in the options that a table's usual headers make plain."""

from collections import defaultdict
from typing import Any, cast

import numpy as np

from neo_decoders.data.roles import role_of
from neo_decoders.errors import warn
from neo_decoders.io.options import NEURAL, only
from neo_decoders.io.text.row_index import index_of_times
from neo_decoders.io.text.table import Table
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout, behaviour_tracks, binned_track
from neo_decoders.io.variables.plain_names import may_be_counts
from neo_decoders.messages import listing

END_OF_TRIAL = "start + duration"
"""Names the column of stops that a table of starts and durations implies."""

Options = dict[str, Any]

_TARGETS = ("target_x", "target_y", "target_z")


class UsualNames:
    """A table's columns, by the role that their headers suggest."""

    def __init__(self, columns: Variables, table: Table) -> None:
        self._columns, self._table = columns, table
        roles = defaultdict(list)
        for name in columns.names:
            roles[role_of(name)].append(name)
        if "time" not in roles and (index := index_of_times(table)):
            roles["time"] = [index]
        self._roles = dict(roles)

    def one(self, *roles: str) -> list[str]:
        """The column of each role, up to the first role that has none."""
        found = []
        for role in roles:
            names = self._roles.get(role, [])
            if len(names) > 1:
                raise self._columns.refusal(
                    f"The columns {listing(names)} could each be {role!r}. Name the one to use."
                )
            if not names:
                break
            found += names
        return found

    def complete(self, layout: Layout) -> Layout:
        """`layout` with the usual columns added. What the user names comes first."""
        given: Options = dict(layout)
        given |= self._neural(given)
        given |= self._trials(given)
        for option, roles in self._wanted(given).items():
            if option not in given and (names := self.one(*roles)):
                given[option] = names
        lone = {k: v[0] for k, v in given.items() if isinstance(v, list) and len(v) == 1}
        return cast(Layout, given | lone)

    def among_units(self, names: list[str]) -> list[str]:
        """`names` without the columns of time, movement, trials and row numbers."""
        if not self._table.has_header:
            return names
        return [name for name in names if role_of(name) in (None, "one unit")] or names

    def _trials(self, given: Options) -> Options:
        """A table with starts, and no rows in time, lists trials."""
        taken = only(given, "trials", *NEURAL, "times", "behaviour_times")
        if taken or "time" in self._roles or not (edges := self.one("start", "stop")):
            return {}
        if len(edges) == 1 and self.one("duration"):
            edges.append(END_OF_TRIAL)
        return {"trials": edges}

    def _wanted(self, given: Options) -> dict[str, tuple[str, ...]]:
        """The further options that this kind of table may hold, with their columns' roles."""
        if "spikes" in given:
            return {"trial_ids": ("trial",)}
        if "trials" in given:
            return {"targets": _TARGETS, "epochs": ("epoch",)}
        wanted = {
            "position": ("x", "y", "z"),
            "velocity": ("vx", "vy", "vz"),
            "trial_ids": ("trial",),
            "epochs": ("epoch",),
        }
        if binned_track(given) or not only(given, "behaviour_times", "sampling_rate"):
            wanted["times"] = ("time",)
        if "trial_ids" in given or "trial" in self._roles:
            wanted["targets"] = _TARGETS
        return wanted

    def _neural(self, given: Options) -> Options:
        """A row a spike, a row for each bin and unit, or a column a unit."""
        named = only(given, *NEURAL)
        if any(len(self._columns.expand(option, names)) > 1 for option, names in named.items()):
            return {}
        ids = given.get("unit_ids") or self.one("channel") + self.one("unit")
        found = {} if named else self._long_form(given, ids)
        if not named and not found:
            return self._column_a_unit(given)
        spikes = (named | found).get("spikes")
        if spikes and not ids:
            own = self._columns.expand("spikes", spikes)
            if others := [name for name in self._roles.get(None, []) if name not in own]:
                warn(
                    f"All spikes in {self._table.file} were read as one unit. If one of "
                    f"{listing(others)} tells their units, name it with unit_ids=."
                )
        return found | ({"unit_ids": ids} if ids else {})

    def _long_form(self, given: Options, ids: Any) -> Options:
        if ids and (counts := self.one("count")):
            return {"rates" if self._holds_rates(counts[0]) else "counts": counts}
        if spikes := self.one("spike"):
            return {"spikes": spikes}
        if not ids or "time" not in self._roles or only(given, "position", "behaviour"):
            return {}
        if "x" in self._roles:
            raise self._columns.refusal(
                "Each row may be a spike or a sample of position. Give spikes= or position=."
            )
        return {"spikes": self.one("time")}

    def _column_a_unit(self, given: Options) -> Options:
        naming = list(only(given, "times", "trial_ids", "targets", "epochs").items())
        naming += [(track.option, track.source) for track in behaviour_tracks(given)]
        named = {own for option, source in naming for own in self._columns.expand(option, source)}
        units = [name for name in self._roles.get("one unit", []) if name not in named]
        if not units:
            return {}
        unknown = [name for name in self._roles.get(None, []) if name not in named]
        if unread := [name for name in unknown if self._is_numeric(name)]:
            warn(
                f"The columns {listing(unread)} of {self._table.file} were not read. If they are "
                "units, name all units with counts= or spikes=."
            )
        timed = "time" in self._roles or "times" in given
        return {"counts" if timed or not self._are_spike_times(units) else "spikes": units}

    def _holds_rates(self, name: str) -> bool:
        """A column named ``rate`` does, unless its numbers are those of counts."""
        return "rate" in name.lower() and not may_be_counts(self._columns.numbers("rates", name))

    def _are_spike_times(self, names: list[str]) -> bool:
        """Times only ever rise, and counts soon fall."""
        rises = False
        for name in names:
            steps = np.diff(self._columns.numbers("spikes", name))
            if (steps < 0).any():
                return False
            rises |= bool((steps > 0).any())
        return rises

    def _is_numeric(self, name: str) -> bool:
        return self._table.is_numeric(self._table.header.index(name))
