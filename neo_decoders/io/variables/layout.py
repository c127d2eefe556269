"""`Layout`: the options that say which variable of one file is what, parsed once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

from neo_decoders.data.features import KINDS
from neo_decoders.data.units import seconds
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.io.options import (
    NEURAL,
    Names,
    as_pairs,
    as_sources,
    as_zero_or_one,
    check_one_kind,
    ticks_per_second,
)


class Track(NamedTuple):
    """Something that runs in time: its name, the option that gave it, and where it is."""

    name: str
    option: str
    source: Names


@dataclass(frozen=True)
class Layout:
    """Each field is the option of `read` of that name, or None if it was not given.

    Attributes
    ----------
    bin_size
        In seconds.
    behaviour_times, sampling_rate
        By the name of a variable, or under None for all of them. A rate is in hertz.
    time_unit, spike_time_unit
        How many stored numbers make a second.
    found
        The options that the user did not give, and that the file's names stood for.
    """

    counts: Names | None = None
    rates: Names | None = None
    features: Names | None = None
    spikes: Names | None = None
    unit_ids: Names | None = None
    position: Names | None = None
    velocity: Names | None = None
    behaviour: Mapping[str, Names] | None = None
    times: Names | None = None
    bin_size: float | None = None
    behaviour_times: Mapping[str | None, Names] | None = None
    sampling_rate: Mapping[str | None, float] | None = None
    time_unit: float | None = None
    spike_time_unit: float | None = None
    time_axis: int | None = None
    trials: Names | None = None
    first_bin: int | None = None
    trial_ids: Names | None = None
    targets: Names | None = None
    epochs: Names | None = None
    found: frozenset[str] = field(default_factory=frozenset)

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """The layout among `options`, whose values may be text. Other options are passed over."""
        check_one_kind(options)
        return cls(**_parsed(options))

    def with_found(self, options: Mapping[str, Any]) -> Self:
        """The layout with options added that the file's names stand for."""
        return replace(self, **_parsed(options), found=self.found | set(options))

    def has(self, *options: str) -> bool:
        """Whether any of these options is set."""
        return any(getattr(self, option) is not None for option in options)

    @property
    def neural(self) -> Track | None:
        """The spike times or the binned data, whichever are named."""
        return next((Track(k, k, getattr(self, k)) for k in NEURAL if self.has(k)), None)

    @property
    def binned(self) -> Track | None:
        return self.neural if self.has(*KINDS) else None

    @property
    def variables(self) -> list[Track]:
        """Position, velocity, then the other variables to decode."""
        movement = [Track(name, name, getattr(self, name)) for name in MOVEMENT if self.has(name)]
        others = (self.behaviour or {}).items()
        return movement + [Track(name, "behaviour", source) for name, source in others]


LAYOUT_OPTIONS = tuple(each.name for each in fields(Layout) if each.name != "found")


def _parsed(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _parse(name, options[name]) for name in LAYOUT_OPTIONS if name in options}


def _parse(option: str, value: Any) -> Any:
    match option:
        case "behaviour":
            return as_sources(value) or None
        case "bin_size":
            return seconds(value, option)
        case "behaviour_times":
            return dict(as_pairs(value))
        case "sampling_rate":
            return {name: ticks_per_second(rate, option) for name, rate in as_pairs(value)}
        case "time_unit" | "spike_time_unit":
            return ticks_per_second(value, option)
        case "time_axis" | "first_bin":
            return as_zero_or_one(value, option)
    return value  # names, which only the file can make sense of
