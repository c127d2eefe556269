"""The flags that label epochs, and the values that the data itself suggests for them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.flags import Group, as_value, option
from neo_decoders.data.units import format_time, unit_name
from neo_decoders.exceptions import InputError

_PANEL = "Labelling epochs"
_WINDOW = (
    "Side of the square around the target, such as 3cm. auto takes it, the hold and any offset "
    "of the targets from the data; none labels by speed alone."
)
_HOLD = (
    "How long a hold lasts, such as 500ms. By default, to the end of the trial, or the longest "
    "stay in trials that include the return."
)


@dataclass(frozen=True)
class Labelling(Group):
    """The options of `label_epochs`. Without any, the file's own labels stay as they are."""

    options: dict[str, Any]

    @classmethod
    def declare(cls) -> dict[str, Any]:
        speed = "Share of a trial's peak speed at which fast begins. By default 0.25."
        return {
            "window": option(str, "--window", "LENGTH", _PANEL, _WINDOW),
            "hold": option(str, "--hold", "TIME", _PANEL, _HOLD),
            "speed_fraction": option(float, "--speed-fraction", "NUMBER", _PANEL, speed),
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Labelling:
        if "hold" in given and "window" not in given:
            raise InputError("--hold needs --window, the side of the square in which to hold.")
        return cls(given and given | {"window": as_value(given.get("window", "none"))})

    def apply(self, data: nd.Binned) -> nd.Binned:
        """The data with the labels that the flags ask for."""
        others = dict(self.options)
        window = others.pop("window", None)
        if window == "auto":
            from neo_decoders.analysis.reaches import label_as_proposed

            return label_as_proposed(data, warn=True, **others)
        lacks_unit = data.position is not None and unit_name(data.position) == "dimensionless"
        if isinstance(window, str) and lacks_unit:
            raise InputError(f"--window {window} needs position in a unit. Give --length-unit.")
        return nd.label_epochs(data, **self.options) if self.options else data


def suggestion(data: nd.Binned, *, has_offset: bool) -> str:
    """A sentence with the flags that suit the movement, or with the reason why none do."""
    try:
        with notes.collect(hold=True):
            proposal = nd.analysis.propose_labelling(data)
    except ValueError as error:
        return str(error)
    unit = unit_name(proposal.window).replace("dimensionless", "")
    words = [f"--window {float(proposal.window):g}{unit}"]
    if proposal.hold is not None:
        words.append(f"--hold {format_time(float(proposal.hold)).replace(' ', '')}")
    if proposal.offset is not None:
        if has_offset or not unit:  # --offset takes one length, in a unit
            return f"The data suggests {proposal}. To use them, give --window auto."
        words.insert(0, "--offset=" + ",".join(f"{x:g}{unit}" for x in proposal.offset.magnitude))
    return f"The data suggests {' '.join(words)}, which --window auto also gives."
