"""An estimate beside the truth: variable by variable, channel by channel, in one unit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.target_geometry import stays
from neo_decoders.data.units import in_unit
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels, turn_of
from neo_decoders.errors import listing, warn
from neo_decoders.evaluation.metrics import from_mean_direction

Record = TypeVar("Record", Binned, Decoded)
Spreads = dict[str, dict[str, float]]

NEARLY_FLAT = 0.03
"""A channel is nearly flat if its SD is under this share of the channels' upper quartile."""

QUIET = 0.1
"""It is also nearly flat if its SD is under this share of its SD where the decoder was fitted."""

LONGEST_DROPOUT = 0.25
"""A decoder must bridge this many seconds without spikes. A longer outage is not scored."""


class Pair(NamedTuple):
    """(bins, channels) arrays of one variable, in the estimate's unit.

    An angle's estimate is within half a turn of the truth, and so not wrapped.
    """

    variable: Variable
    estimate: np.ndarray
    truth: np.ndarray
    std: np.ndarray | None

    @property
    def known(self) -> np.ndarray:
        """(bins,) where there is both an estimate and a truth."""
        return np.isfinite((self.estimate - self.truth) @ np.ones(self.truth.shape[1]))

    def take(self, bins: np.ndarray) -> "Pair":
        """The bins with these numbers, each channel contiguous in memory."""
        estimate, truth, std = (a if a is None else a.T.take(bins, axis=1).T for a in self[1:])
        return Pair(self.variable, estimate, truth, std)  # type: ignore[arg-type]

    def in_radians(self) -> "Pair":
        """The same circular variable, in radians."""
        factor = 2 * np.pi / np.asarray(self.variable.period)
        std = None if self.std is None else self.std * factor
        variable = self.variable._replace(unit="rad")
        return Pair(variable, self.estimate * factor, self.truth * factor, std)

    def nearly_flat(self, usual: Mapping[str, float] | None = None) -> list[str]:
        """The channels whose truth varies, but far less than the others' or its `usual` SD."""
        if len(self.truth) < 2:
            return []
        circular = self.variable.circular
        values = from_mean_direction(self.in_radians().truth) if circular else self.truth
        spreads = (values - values[0]).std(axis=0)
        limit = NEARLY_FLAT * np.quantile(spreads, 0.75, method="higher")
        limit, channels = limit or NEARLY_FLAT * spreads.max(), self.variable.channels
        return [
            channel
            for channel, spread in zip(channels, spreads, strict=True)
            if 0 < spread < max(limit, QUIET * (usual or {}).get(channel, 0.0))
        ]


def pairs(decoded: Decoded, data: Binned) -> list[Pair]:
    """Each variable that both have. A channel that was never recorded is left out."""
    check_has_behaviour(data)
    names = [name for name in decoded.variables if name in data.variables]
    if not names:
        raise ValueError(
            f"The estimate has {listing(decoded.variables)}, and the data has "
            f"{listing(data.variables)}. Give the data's variable the name that was fitted."
        )
    return [_pair(name, decoded, data) for name in names]


def spreads_in(training: Binned, decoded: Decoded) -> Spreads:
    """The SD of each channel in the data that was fitted, in the estimate's unit. Not of angles."""
    found = {}
    for name, variable in training.variables.items():
        if name in decoded.variables and not variable.circular:
            values = in_unit(training.values(name), decoded.values(name), name)
            known = (column[~np.isnan(column)] for column in values.T)
            spreads = [float(column.std()) if len(column) else 0.0 for column in known]
            found[name] = dict(zip(variable.channels, spreads, strict=True))
    return found


def without_truth(data: Record, bins: np.ndarray) -> Record:
    """A copy whose behaviour is unknown in the marked bins, which no fit or score then uses."""

    def blank(values: Any) -> Any:
        return None if values is None else values * np.where(bins, np.nan, 1.0)[:, None]

    if not bins.any():
        return data
    behaviour = {name: blank(values) for name, values in data.behaviour.items()}
    movement = {name: blank(getattr(data, name)) for name in MOVEMENT}
    return replace(data, behaviour=behaviour, **movement)


def without_outages(data: Binned) -> Binned:
    """`without_truth` for the time in which no unit was recorded, apart from short dropouts."""
    outage = np.zeros(len(data), dtype=bool)
    if data.counts.dtype.kind == "f" and data.counts.size and np.isnan(data.counts[:, 0]).any():
        for start, stop in stays(np.isnan(data.counts).all(axis=1)):
            outage[start:stop] = (stop - start) * float(data.bin_size) > LONGEST_DROPOUT + 1e-9
    return without_truth(data, outage)


def check_has_behaviour(data: Binned) -> None:
    """Refuse data that holds nothing to score against."""
    if not data.variables:
        raise ValueError(
            "The data has no kinematics or other behaviour to score against. Give it position, "
            "velocity or behaviour."
        )


def _pair(name: str, decoded: Decoded, data: Binned) -> Pair:
    values, spread = decoded.values(name), decoded.std(name)
    truth = in_unit(data.values(name), values, f"The true {name}")
    variable, recorded = decoded.variables[name], data.variables[name]
    columns = matched_channels(variable, recorded) if len(truth) == len(values) else {}
    if not columns:
        raise ValueError(
            f"The estimate of {name} has shape {values.shape} and the data's {truth.shape}. Score "
            "it against the same data that was decoded."
        )
    if blank := [own for own, true in columns.items() if np.isnan(truth[:, true]).all()]:
        columns = {own: true for own, true in columns.items() if own not in blank} or columns
    own, truth = list(columns), truth[:, list(columns.values())]
    if lacking := [each for n, each in enumerate(variable.channels) if n not in columns]:
        warn(f"The data has no values of these channels of {name}: {listing(lacking)}.")
    variable = variable._replace(channels=tuple(variable.channels[n] for n in own))
    estimate = values.magnitude[:, own]
    if recorded.circular and not variable.circular and turn_of(values):
        variable = variable._replace(wraps_at=0.0)
    if variable.circular:
        estimate = truth + variable.difference(estimate, truth)
    return Pair(variable, estimate, truth, None if spread is None else spread.magnitude[:, own])


def matched_channels(decoded: Variable, recorded: Variable) -> dict[int, int]:
    """For each decoded channel, the recorded one: by name if they share names, else by place."""
    named = all(
        each.channels != default_channels(each.name, len(each.channels))
        for each in (decoded, recorded)
    )
    places = {channel: place for place, channel in enumerate(recorded.channels)}
    shared = {n: places[each] for n, each in enumerate(decoded.channels) if each in places}
    if named and shared:
        return shared
    if len(decoded.channels) != len(recorded.channels):
        return {}
    if named and decoded.name not in MOVEMENT:
        warn(
            f"The channels of {decoded.name} were fitted as {listing(decoded.channels)}, and the "
            f"data has {listing(recorded.channels)}. They were paired in that order."
        )
    return {place: place for place in range(len(places))}
