"""The named variables on a clock: what a recording and an estimate have in common."""

from dataclasses import dataclass, field
from functools import cached_property

import quantities as pq

from neo_decoders.data.timeline import Timeline
from neo_decoders.data.units import unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels
from neo_decoders.messages import check_choice
from neo_decoders.notes import Note


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BehaviourTimeline(Timeline):
    """Movement and other variables, a row a bin.

    Attributes
    ----------
    position, velocity
        (bins, dims) quantities, or None where there is no movement.
    behaviour
        Each other variable's (bins, channels) quantity, by name.
    targets
        (trials, dims) in the unit of `position`, or None.
    channel_names, wraps_at
        Storage behind `variables`.
    notes
        Whatever was guessed, mended, clipped or left out on the way here. See `get_notes`.
    """

    position: pq.Quantity | None = None
    velocity: pq.Quantity | None = None
    behaviour: dict[str, pq.Quantity] = field(default_factory=dict)
    targets: pq.Quantity | None = None
    channel_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    wraps_at: dict[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def _recorded_notes(self) -> tuple[Note, ...]:
        return self.notes

    @property
    def variables(self) -> dict[str, Variable]:
        """The unit and channel names of position and velocity, then of each other variable."""
        return dict(self._variables)

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        return {
            name: Variable(
                name,
                unit_name(values),
                self.channel_names.get(name) or default_channels(name, values.shape[1]),
                self.wraps_at.get(name),
            )
            for name, values in self._values().items()
        }

    def values(self, variable: str) -> pq.Quantity:
        """(bins, channels) any of `variables`, by name."""
        found = self._values()
        check_choice("variable", variable, found)
        return found[variable]

    def _values(self) -> dict[str, pq.Quantity]:
        movement = {name: getattr(self, name) for name in MOVEMENT}
        return {name: each for name, each in movement.items() if each is not None} | self.behaviour

    def _contents(self) -> str:
        found, parts = self.variables, []
        if self.velocity is not None:
            parts.append(
                f"{self.velocity.shape[1]}-D movement in {unit_name(self.velocity * pq.s)}"
            )
        parts += [f"{name} in {found[name].unit}" for name in self.behaviour]
        return ", ".join(parts) or "no behaviour"
