"""A Block from neural Segments, and the behaviour and trials that another library holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.data.variables import MOVEMENT, turn_of
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_length_unit, as_unit
from neo_decoders.messages import unknown_name


class Stated(NamedTuple):
    """What a converter is told about variables, which other libraries have no place for."""

    length_unit: pq.Quantity | str | None = None
    unit_of: Mapping[str, Any] | None = None
    circular: Mapping[str, bool] | None = None

    def check(self, names: Any) -> None:
        """Refuse a statement about a variable that is not among `names`."""
        for option in ("unit_of", "circular"):
            for name in set(getattr(self, option) or ()) - set(names):
                raise unknown_name(f"variable in {option}:", name, names)

    def unit(self, name: str) -> pq.Quantity | None:
        """The unit that was stated for a variable. Velocity follows position."""
        units = {key: as_unit(each, "unit_of", "mV") for key, each in (self.unit_of or {}).items()}
        if scaled := [key for key, each in units.items() if np.any(each.magnitude != 1)]:
            raise InputError(
                f"unit_of[{scaled[0]!r}] holds a number. Give a unit alone, such as mV."
            )
        if self.length_unit is not None:
            unit = as_unit(self.length_unit, "length_unit", "cm")
            units.setdefault(
                "position", unit.units if turn_of(unit) else as_length_unit(self.length_unit)
            )
        if "position" in units:
            units.setdefault("velocity", units["position"] / pq.s)
        return units.get(name)

    def notes(self, name: str, channels: Any, own: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of a variable's signal. `own` is what its source says of it."""
        notes: dict[str, Any] = {"name": name} | ({} if name in MOVEMENT else {"role": "behaviour"})
        if (circular := (self.circular or {}).get(name, own.get("circular"))) is not None:
            notes["circular"] = bool(circular)
        if channels:
            notes["array_annotations"] = {"channel_names": np.array(list(map(str, channels)))}
            notes |= {"named_axes": True} if name in MOVEMENT else {}
        return notes
