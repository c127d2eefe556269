"""`score`: an estimate paired with the truth channel by channel, and measured in a tidy table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from neo_decoders import notes
from neo_decoders.data.binned import Binned, whole_trials
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import axis_name
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.matching import match_channels
from neo_decoders.data.metric import Metric
from neo_decoders.data.timeline import runs_of, spans
from neo_decoders.data.units import format_time, in_unit, parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, turn_of
from neo_decoders.evaluation.chance import Row, shift_estimate, shifts, with_chance
from neo_decoders.evaluation.metrics import from_mean_direction
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell
from neo_decoders.notes import attach, collect, merge
from neo_decoders.registry import lookup

if TYPE_CHECKING:
    import pandas as pd

Record = TypeVar("Record", Binned, Decoded)
Spreads = dict[str, dict[str, float]]
"""The standard deviation of each channel, by variable and channel."""

FLAGS = ["smoothed", "seen_in_training"]

BLOCK_SECONDS = 5.0
"""The blocks that stand in for trials. Chosen by hand, to hold a few movements each."""

LONGEST_DROPOUT = 0.25
"""Seconds without any recorded unit that a decoder must bridge. A longer outage is not scored.

Chosen by hand: a lost packet is shorter, and after this long no decoder can know a reach.
"""

# R² divides by the truth's variance, so one dead EMG electrode can ruin a mean over channels. A
# channel is "nearly flat" if its SD is under either share. Both were chosen by hand: higher ones
# would start to excuse weak channels that are alive.
FLAT_SHARE_OF_OTHERS = 0.03  # of the upper quartile of the SDs of its variable's channels
FLAT_SHARE_OF_TRAINING = 0.1  # of its own SD in the training data


def score(
    decoded: Decoded,
    data: Any,
    *,
    metrics: Iterable[str] | None = None,
    per_trial: bool = False,
    chance: bool | int = False,
) -> pd.DataFrame:
    """Measure an estimate of each variable against the recording that it was decoded from.

    Bins whose true value is unknown are left out, and so is time without any recorded unit, if it
    lasts over 250 ms. An angle that wraps is measured the short way round.

    Parameters
    ----------
    metrics
        By default all that are registered: ``mse`` (the mean squared distance), ``correlation``,
        ``r2``, ``variance_weighted_r2``, ``angular_error`` (of velocity and of angles),
        ``coverage`` (of the 95% interval) and plugins'.
    per_trial
        Score each trial by itself. A recording that is one unbroken trial is cut into 5 s blocks.
    chance
        How many times to score the estimate again, shifted in time against the truth; True is 10.
        The columns ``chance`` and ``chance_sd`` give the mean and the spread of those scores.

    Returns
    -------
    A row for each ``variable``, ``metric`` and ``axis``, with its ``value``, ``unit``, ``n_bins``
    and ``decoder``. The axis is a channel's name, or ``"all"`` for the whole figure: for a metric
    that is computed by channel, the plain mean over those that vary. A nearly flat channel is left
    out of that mean, and ``note`` names it. ``used_truth``, ``smoothed`` and ``seen_in_training``
    say what flatters a score, and ``drifts`` marks a position whose errors pile up.
    """
    import pandas as pd

    if not isinstance(decoded, Decoded):
        raise InputError(
            f"The first argument is a {type(decoded).__name__}. Call score(decoded, data), with "
            "the result of decoder.decode(data) first."
        )
    with collect("score") as made:
        truth, chosen = without_outages(as_binned(data, decoded.bin_size)), choose_metrics(metrics)
        rows = list(score_rows(decoded, truth, chosen, per_trial))
        _note_unscored_bins(decoded, truth)
        _check_metrics_apply(chosen, decoded)
        _check_clock(decoded, truth)
        if shares := shifts(chance):
            others = (shift_estimate(decoded, share) for share in shares)
            shifted = (row for each in others for row in score_rows(each, truth, chosen, per_trial))
            with collect(hold=True):  # they would only repeat the notes above
                rows = list(with_chance(rows, shifted))
    table = pd.DataFrame([{"decoder": decoded.decoder} | row for row in rows])
    attach(table, merge(decoded.notes, truth.notes, made))
    return table


def choose_metrics(names: Iterable[str] | None) -> list[Metric]:
    """The named metrics, or all of them."""
    if names is None:
        return list(lookup.metrics().values())
    return [
        lookup.look_up("metrics", name) for name in ([names] if isinstance(names, str) else names)
    ]


def flags(decoded: Decoded) -> Row:
    """The columns that say what information an estimate had that a live one would lack."""
    return {name: getattr(decoded, name) for name in ("used_truth", *FLAGS)}


def score_rows(
    decoded: Decoded,
    data: Binned,
    metrics: Sequence[Metric],
    per_trial: bool,
    bins: Mapping[str, np.ndarray] | None = None,
    usual: Spreads | None = None,
) -> Iterator[Row]:
    """The rows of `score`, from each variable's marked `bins`. `usual` is for `nearly_flat`."""
    pieces = trial_spans(data) if per_trial else [(0, len(data))]
    for pair in pairs(decoded, data):
        name = pair.variable.name
        usable = pair.known if bins is None else pair.known & bins[name]
        flat = pair.take(np.flatnonzero(usable)).nearly_flat((usual or {}).get(name))
        if flat:
            message = f"The means over the channels of {name} leave out the nearly flat"
            notes.note("left out", "flat_channels", f"{message} {listing(flat)}.", flat)
        own = [metric for metric in metrics if _applies(metric, pair, data)]
        shared = flags(decoded) | {"drifts": name == "position" and _drifts(decoded, data)}
        for trial, (start, stop) in enumerate(pieces):
            part = pair.take(start + np.flatnonzero(usable[start:stop]))
            keys = ({"trial": trial} if per_trial else {}) | {"variable": name}
            for metric in own:
                for axis, value, unit, note in measure(metric, part, flat):
                    found = {"metric": metric.name, "axis": axis, "value": value, "unit": unit}
                    yield keys | found | {"n_bins": len(part.truth)} | shared | {"note": note}


def trial_spans(data: Binned) -> list[tuple[int, int]]:
    """The trials, or blocks of about five seconds where there is none or one unbroken one."""
    if (trials := whole_trials(data).tolist()) not in ([], [[0, len(data)]]):
        return [(start, stop) for start, stop in trials]
    n_blocks = int(np.clip(len(data) * float(data.bin_size) // BLOCK_SECONDS, 1, len(data)))
    edges = np.linspace(0, len(data), n_blocks + 1).astype(int).tolist()
    return list(pairwise(edges))


def measure(
    metric: Metric, pair: Pair, flat: Sequence[str] = ()
) -> Iterator[tuple[str, float, str, str]]:
    """(axis, value, unit, note) for each channel, then for their mean without the `flat` ones."""
    compute = metric.compute
    if pair.variable.circular and metric.compute_circular is not None:
        compute, pair = metric.compute_circular, pair.in_radians()
    unit, result = _unit(metric.unit, pair.variable.unit), np.nan
    try:
        if len(pair.truth):
            result = compute(pair.estimate, pair.truth, pair.std)  # type: ignore[assignment]
    except Exception as error:  # one plugin's metric must not cost the others their scores
        message = f"The metric {metric.name} failed with {error!r}, so its value is NaN."
        notes.warn("left out", "failed_metric", message, [metric.name])
    if result is None:
        return
    if np.ndim(result) == 0:
        yield "all", float(result), unit, ""
        return
    values, channels, counted = np.ravel(result).tolist(), pair.variable.channels, []
    if len(values) != len(channels):
        channels, flat = tuple(map(axis_name, range(len(values)))), ()
    for channel, value in zip(channels, values, strict=True):
        axis = "all (channel)" if channel == "all" else channel
        yield axis, value, unit, "nearly flat" if channel in flat else ""
        if channel not in flat and not np.isnan(value):
            counted.append(value)
    note = f"leaves out nearly flat: {listing(flat)}" if flat else ""
    yield "all", sum(counted) / len(counted) if counted else np.nan, unit, note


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

    def take(self, bins: np.ndarray) -> Pair:
        """The bins with these numbers, each channel contiguous in memory."""
        estimate, truth, std = (a if a is None else a.T.take(bins, axis=1).T for a in self[1:])
        return Pair(self.variable, estimate, truth, std)  # type: ignore[arg-type]

    def in_radians(self) -> Pair:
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
        limit = FLAT_SHARE_OF_OTHERS * np.quantile(spreads, 0.75, method="higher")
        limit, channels = limit or FLAT_SHARE_OF_OTHERS * spreads.max(), self.variable.channels
        return [
            channel
            for channel, spread in zip(channels, spreads, strict=True)
            if 0 < spread < max(limit, FLAT_SHARE_OF_TRAINING * (usual or {}).get(channel, 0.0))
        ]


def pairs(decoded: Decoded, data: Binned) -> list[Pair]:
    """Each variable that both have. A channel that was never recorded is left out."""
    check_has_behaviour(data)
    names = [name for name in decoded.variables if name in data.variables]
    if not names:
        raise InputError(
            f"The estimate has {listing(decoded.variables)}, and the data has "
            f"{listing(data.variables)}. Give the data's variable the name that was fitted.",
            option="behaviour",
            subjects=decoded.variables,
        )
    if absent := [name for name in decoded.variables if name not in names]:
        message = f"The data has no {listing(absent)}, so that is not scored."
        notes.note("left out", "unscored_variables", message, absent)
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
    """`data` with unknown behaviour where no unit was recorded for over `LONGEST_DROPOUT`."""
    outage = np.zeros(len(data), dtype=bool)
    if data.counts.dtype.kind == "f" and data.counts.size and np.isnan(data.counts[:, 0]).any():
        for start, stop in runs_of(np.isnan(data.counts).all(axis=1)):
            outage[start:stop] = (stop - start) * float(data.bin_size) > LONGEST_DROPOUT + 1e-9
    if outage.any():
        lost = format_time(outage.sum() * float(data.bin_size))
        notes.note("left out", "outages", f"No unit was recorded for {lost}, which is not scored.")
    return without_truth(data, outage)


def check_has_behaviour(data: Binned) -> None:
    """Refuse data that holds nothing to score against."""
    if not data.variables:
        raise InputError(
            "The data has no kinematics or other behaviour to score against. Give it "
            f"{spell('position')}, {spell('velocity')} or {spell('behaviour')}.",
            option="position",
        )


def _pair(name: str, decoded: Decoded, data: Binned) -> Pair:
    values, spread = decoded.values(name), decoded.std(name)
    truth = in_unit(data.values(name), values, f"The true {name}")
    variable, recorded = decoded.variables[name], data.variables[name]
    columns = matched_channels(variable, recorded) if len(truth) == len(values) else {}
    if not columns:
        raise InputError(
            f"The estimate of {name} has shape {values.shape} and the data's {truth.shape}. Score "
            "it against the same data that was decoded.",
            subjects=[name],
        )
    if blank := [own for own, true in columns.items() if np.isnan(truth[:, true]).all()]:
        columns = {own: true for own, true in columns.items() if own not in blank} or columns
    own, truth = list(columns), truth[:, list(columns.values())]
    if lacking := [each for n, each in enumerate(variable.channels) if n not in columns]:
        message = f"The data has no values of these channels of {name}: {listing(lacking)}."
        notes.warn("left out", "missing_channels", message, lacking)
    variable = variable._replace(channels=tuple(variable.channels[n] for n in own))
    estimate = values.magnitude[:, own]
    if recorded.circular and not variable.circular and turn_of(values):
        variable = variable._replace(wraps_at=0.0)
        message = f"{name} was fitted as a line, but wraps in this data. It is scored as an angle."
        notes.note("guessed", "circular", message, [name])
    if variable.circular:
        estimate = truth + variable.difference(estimate, truth)
    return Pair(variable, estimate, truth, None if spread is None else spread.magnitude[:, own])


def matched_channels(decoded: Variable, recorded: Variable) -> dict[int, int]:
    """The recorded column of each decoded one that has a partner, by `match_channels`."""
    match = match_channels(decoded.name, decoded.channels, recorded.channels)
    if match.columns:
        match.report()
    return match.columns


def _applies(metric: Metric, pair: Pair, data: Binned) -> bool:
    """The turning speed of an angle has no direction, and so no angular error."""
    turns = "position" in data.variables and data.variables["position"].circular
    if turns and (metric.name, pair.variable.name) == ("angular_error", "velocity"):
        return False
    return metric.applies_to(pair.variable)


def _drifts(decoded: Decoded, data: Binned) -> bool:
    """Whether position is summed from velocity, and runs on from one trial into the next."""
    fresh = spans(data.lengths)[:, 0]
    if decoded.used_true_start:
        fresh = np.r_[fresh, data.trials[:, 0]]
    return decoded.integrated and not np.isin([a for a, _ in trial_spans(data)], fresh).all()


@cache
def _unit(template: str, unit: str) -> str:
    if template in ("{}", "{}**2"):
        unit = unit_name(parse_unit(unit) ** (1 if template == "{}" else 2))
        return "" if unit == "dimensionless" else unit
    return template.format(unit)


def _note_unscored_bins(decoded: Decoded, data: Binned) -> None:
    unknown = {
        name: n_bins
        for name in decoded.variables
        if name in data.variables and (n_bins := _unknown_bins(data.values(name).magnitude))
    }
    if unknown:
        counts = listing(f"{n_bins:,} for {name}" for name, n_bins in unknown.items())
        message = f"Of {len(data):,} bins, those without a true value are not scored: {counts}."
        notes.note("left out", "unscored_bins", message, unknown)


def _unknown_bins(values: np.ndarray) -> int:
    """The bins with NaN in a channel, not counting channels that have nothing else."""
    unknown = np.isnan(values.T, order="C")
    recorded = ~unknown.all(axis=1)
    return int(unknown[recorded].any(axis=0).sum()) if recorded.any() else len(values)


def _check_metrics_apply(metrics: Sequence[Metric], decoded: Decoded) -> None:
    variables, names = decoded.variables, [metric.name for metric in metrics]
    if not any(metric.applies_to(each) for metric in metrics for each in variables.values()):
        message = f"{listing(names)} has no meaning for {listing(variables)}."
        notes.warn("left out", "metrics", message, names)


def _check_clock(decoded: Decoded, data: Binned) -> None:
    apart = np.abs(decoded.times.magnitude - data.times.magnitude).max()
    if apart >= float(data.bin_size) / 2:
        notes.warn(
            "questioned",
            "clock_mismatch",
            f"The times of the estimate and of the data differ by up to {format_time(apart)}. They "
            "were paired bin by bin: check that this is the data that was decoded.",
        )
