"""`closed_loop`: a simulated user steers a cursor through simulated units and a real decoder."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.conventions import make_counts, make_trials
from neo_decoders.data.decoded import TRUE_LABELS
from neo_decoders.data.epoch_rules import in_window
from neo_decoders.data.units import Time, convertible, format_time, magnitude, parse_unit, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, check_count
from neo_decoders.notes import Note, attach, collect, get_notes, note
from neo_decoders.progress import track
from neo_decoders.simulation.movements import out_and_back
from neo_decoders.simulation.population import (
    NOISE_INTERVAL,
    Population,
    as_bounded,
    as_radians,
    drift,
    ground_truth,
    hold_activity,
    rate_features,
    rate_weights,
)
from neo_decoders.simulation.tasks import (
    Geometry,
    check_size,
    make_block,
    make_signal,
    random_streams,
)

if TYPE_CHECKING:
    import pandas as pd

# The user's control law. It was set by hand, and not fitted to any person or animal.
_TOP_SPEED = 20.0  # cm/s
_APPROACH_TIME = 0.45  # seconds; a shorter one is quicker to the target, and overshoots more
_RISE_TIME = 0.06  # seconds: the time constant with which the intention follows


@dataclass(frozen=True, eq=False)
class ClosedLoopResult:
    """How a simulated user fared.

    Attributes
    ----------
    success_rate
        The fraction of trials in which the target was held before the timeout.
    time_to_target, dial_in_time
        Means over the successful trials: until the first entry into the window, and from then to
        the entry that began the hold. NaN if none succeeded.
    trials
        A row a trial: ``trial``, ``success``, and ``time_to_target``, ``dial_in_time`` and
        ``duration`` in the ``unit`` s. Dial-in time is NaN for a failed trial.
    block
        The recording: ``counts``, the cursor as ``position``, the user's ``intention`` and the
        ``trials`` with targets and ``success``. Its ground truth is the units at the end.
    used_truth
        Not empty if the decoder was told the user's epoch.
    """

    success_rate: float
    time_to_target: pq.Quantity
    dial_in_time: pq.Quantity
    trials: pd.DataFrame = field(repr=False)
    block: neo.Block = field(repr=False)
    used_truth: str = ""

    @property
    def _recorded_notes(self) -> list[Note]:
        return get_notes(self.block)


def closed_loop(
    decoder: Decoder,
    recording: neo.Block,
    *,
    n_trials: int = 64,
    delay: Time = "150 ms",
    radius: pq.Quantity | str | None = None,
    window: pq.Quantity | str | None = None,
    hold: Time | None = None,
    timeout: Time = "5 s",
    control: str = "velocity",
    baseline_drift: float = 0.0,
    tuning_drift: pq.Quantity | str = "0 deg",
    channel_loss: float = 0.0,
    drift_time: Time = "0 s",
    random_state: int | None = 0,
) -> ClosedLoopResult:
    """Let a simulated user do the center-out-and-back task through a decoder's stream.

    In each bin the user looks at the screen as it was `delay` ago and forms an intended velocity,
    the units fire for it, and the decoder moves the cursor, which stays within twice `radius` of
    the centre on each axis. The user does not learn. `get_notes` on the result gives the times
    that were rounded to bins, and how often the cursor met the edge.

    Parameters
    ----------
    decoder
        Any fitted decoder. One that switches by labels is told the user's true epoch.
    recording
        The simulated Block that it was trained on, whose units drive the loop. The `block` of an
        earlier result carries on from its drifted units.
    delay
        The user's feedback delay, to the nearest bin.
    radius, window, hold
        As in `center_out`. By default those of `recording`, or else 8 cm, 2.5 cm and 500 ms.
    timeout
        When a trial fails.
    control
        ``"velocity"`` moves the cursor by the decoded velocity; ``"position"`` puts it at the
        decoded position.
    baseline_drift
        The standard deviation of the change in the log of each baseline: 0.2 is about 20%.
    tuning_drift
        The angle by which each preferred direction turns, one way or the other.
    channel_loss
        The fraction of units that fall silent. The decoder is not told.
    drift_time
        How long those three take to build up. By default they are there from the start.
    random_state
        The same seed gives every decoder the same targets and the same drift.
    """
    population = ground_truth(recording)
    _check_decoder(decoder, population)
    check_choice("control", control, ["velocity", "position"])
    bin_size, n_dims = float(decoder.bin_size_), population.tuning.shape[1]
    usual = {"radius": "8 cm", "window": "2.5 cm", "hold": "500 ms"} | recording.annotations
    given = {"radius": radius, "window": window, "hold": hold}
    task = Geometry.parse(*(usual[name] if each is None else each for name, each in given.items()))
    timeout_s, delay_s = seconds(timeout, "timeout"), seconds(delay, "delay", allow_zero=True)
    if timeout_s <= task.hold + delay_s:
        raise InputError(
            f"timeout={format_time(timeout_s)} leaves no time to reach a target. Give more than "
            f"the hold and the delay together, {format_time(task.hold + delay_s)}.",
            option="timeout",
        )
    check_size(len(population.baseline), check_count("n_trials", n_trials) * timeout_s)

    target_random, drift_random, hold_random, spike_random = random_streams(random_state, 4)
    drifted = drift(
        population,
        as_bounded(baseline_drift, "baseline_drift", 2),
        as_radians(tuning_drift, "tuning_drift", 180),
        drift_random,
    )
    drift_s = seconds(drift_time, "drift_time", allow_zero=True)
    loss = as_bounded(channel_loss, "channel_loss", 1)
    units = _DriftingUnits(population, drifted, loss, drift_s, bin_size, spike_random)
    targets = out_and_back(target_random, n_dims, task.radius, n_trials)
    with collect("decode") as made:
        user = _User(n_dims, _nearest_bins("delay", delay_s, bin_size, 0), bin_size, task.window)
        hold_bins = _nearest_bins("hold", task.hold, bin_size, 1)
        timeout_bins = _nearest_bins("timeout", timeout_s, bin_size, 1)
        activity = iter(hold_activity(hold_random, (n_trials * timeout_bins, n_dims), bin_size))
        rig = _Rig(decoder, units, user, activity, control, edge=2 * task.radius)
        trials = [
            rig.trial(target, task.window, hold_bins, timeout_bins)
            for target in track(targets, "Closed loop")
        ]
        rig.note_cursor()

    table = _score(trials, targets, task.window, hold_bins, bin_size)
    segment = _record(trials, targets, table["success"].to_numpy(), population, bin_size)
    block = make_block(segment, "closed loop", units.now(), **task.annotations())
    attach(block, made)
    successes = table[table["success"]]
    return ClosedLoopResult(
        success_rate=len(successes) / n_trials,
        time_to_target=successes["time_to_target"].mean() * pq.s,
        dial_in_time=successes["dial_in_time"].mean() * pq.s,
        trials=table,
        block=block,
        used_truth=TRUE_LABELS if decoder._is_cued else "",
    )


def _nearest_bins(name: str, time: float, bin_size: float, fewest: int) -> int:
    """The option `name` as a number of bins, with a note if that changes it."""
    n_bins = max(fewest, round(time / bin_size))
    if not math.isclose(n_bins * bin_size, time):
        note(
            "mended",
            "rounded_time",
            f"The {name} of {format_time(time)} became {format_time(n_bins * bin_size)}, a whole "
            "number of the decoder's bins.",
            [name],
        )
    return n_bins


def _check_decoder(decoder: Decoder, population: Population) -> None:
    if not isinstance(decoder, Decoder):
        raise InputError(
            f"decoder={decoder!r} is not a decoder. Give get_decoder(name).fit(recording).",
            option="decoder",
        )
    position = decoder._recorded().layout.variables.get("position")
    n_dims = population.tuning.shape[1]
    if (
        position is None
        or len(position.channels) != n_dims
        or not convertible(position.units, pq.cm)
    ):
        given = position and f"{len(position.channels)}-D movement in {position.unit}"
        raise InputError(
            f"The decoder gives {given or 'no movement'}, but the simulation is {n_dims}-D and in "
            "cm. Fit the decoder on this recording.",
            option="decoder",
        )


class _Bin(NamedTuple):
    counts: np.ndarray
    cursor: np.ndarray
    intention: np.ndarray


class _Rig:
    """The loop itself: screen, user, units, decoder, screen."""

    def __init__(
        self,
        decoder: Decoder,
        units: _DriftingUnits,
        user: _User,
        activity: Iterator[np.ndarray],
        control: str,
        edge: float,
    ) -> None:
        given = decoder._recorded().given
        on_rates = given is not None and given.kind == "rates"
        self._stream = decoder.stream(units.now().unit_ids, kind="counts" if on_rates else None)
        self._to_cm = magnitude(1 * parse_unit(decoder.length_unit_), pq.cm)
        self._bin_size, self._needs_labels = float(decoder.bin_size_), decoder._is_cued
        self._epochs = deque(["hold"], maxlen=int(decoder.lag_bins_.max()) + 1)
        self._units, self._user, self._activity = units, user, activity
        self._control, self._edge, self._cursor = control, edge, np.zeros_like(user.position)
        self._n_frozen = self._n_at_edge = 0

    def trial(self, target: np.ndarray, window: float, hold: int, timeout: int) -> list[_Bin]:
        """The bins until the cursor has stayed `hold` of them in the window, or `timeout`."""
        bins: list[_Bin] = []
        stayed = 0
        while stayed < hold and len(bins) < timeout:
            bins.append(self._step(target))
            stayed = stayed + 1 if in_window(self._cursor[None], target, window)[0] else 0
        return bins

    def note_cursor(self) -> None:
        """Record the bins in which the cursor did not go where the decoder sent it."""
        if self._n_frozen:
            note(
                "mended",
                "cursor_frozen",
                f"The cursor stayed still in {self._n_frozen} bins that had no finite estimate.",
            )
        if self._n_at_edge:
            note(
                "clipped",
                "cursor_at_edge",
                f"The edge of the screen, {self._edge:g} cm from the centre, stopped the cursor in "
                f"{self._n_at_edge} bins.",
            )

    def _step(self, target: np.ndarray) -> _Bin:
        self._user.react(self._cursor, target)
        counts = self._units.fire(self._user, next(self._activity))
        if self._needs_labels:
            self._epochs.append(self._user.epoch)  # delayed as the decoder delays the counts
            state = self._stream.step(counts, epoch=self._epochs[0])
        else:
            state = self._stream.step(counts)
        position, velocity = (self._to_cm * state[: 2 * len(self._cursor)]).reshape(2, -1)
        if self._control == "velocity":
            position = self._cursor + self._bin_size * velocity
        if np.isfinite(position).all():
            self._cursor = position.clip(-self._edge, self._edge)
            self._n_at_edge += bool((self._cursor != position).any())
        else:
            self._n_frozen += 1
        return _Bin(counts, self._cursor, self._user.intention)


class _User:
    """A feedback controller who sees the screen `delay` bins late. Lengths are in cm.

    The user adds the commands given since then to the cursor as last seen, and heads from there
    for the target at (distance / 450 ms), at most 20 cm/s. The user holds while that estimate is
    in the window.
    """

    def __init__(self, n_dims: int, delay: int, bin_size: float, window: float) -> None:
        origin = np.zeros(n_dims)
        self._screens = deque([(origin, origin)] * (delay + 1), maxlen=delay + 1)
        self._commands = deque([origin] * delay, maxlen=delay)
        self._bin_size, self._window = bin_size, window
        self.position, self.intention, self.holding = origin, origin, True

    def react(self, cursor: np.ndarray, target: np.ndarray) -> None:
        """Show the user the screen, and update `position`, `intention` and `holding`."""
        self._screens.append((cursor, target))
        seen, goal = self._screens[0]
        self.position = seen + self._bin_size * sum(self._commands)
        error = goal - self.position
        wanted = error / max(_APPROACH_TIME, float(np.linalg.norm(error)) / _TOP_SPEED)
        # A first-order lag, solved exactly over one bin.
        self.intention = wanted + np.exp(-self._bin_size / _RISE_TIME) * (self.intention - wanted)
        self.holding = bool(np.abs(error).max() <= self._window / 2)
        self._commands.append(self.intention)

    @property
    def epoch(self) -> str:
        """What the user means to be doing."""
        if self.holding:
            return "hold"
        return "fast-move" if np.linalg.norm(self.intention) > _TOP_SPEED / 4 else "slow-move"


class _DriftingUnits:
    """A population that goes in a straight line from `before` to `after` in `drift_time` seconds.

    The fraction `loss` of its units fall silent, each at a random moment of that time.
    """

    def __init__(
        self,
        before: Population,
        after: Population,
        loss: float,
        drift_time: float,
        bin_size: float,
        random: np.random.Generator,
    ) -> None:
        self._before, self._after, n_units = before, after, len(before.baseline)
        self._weights = rate_weights(before), rate_weights(after)
        lost = random.permutation(n_units) < round(loss * n_units)
        self._lost_at = np.where(lost, random.uniform(0, drift_time, n_units), np.inf)
        self._drift_time, self._bin_size, self._random = drift_time, bin_size, random
        self._bins, self._noise = 0, np.zeros(n_units)
        self._noise_bins = max(1, round(NOISE_INTERVAL / bin_size))

    def fire(self, user: _User, activity: np.ndarray) -> np.ndarray:
        """The next bin's (units,) counts."""
        state = (user.position, user.intention, np.array(user.holding), activity)
        features = rate_features(self._before, *(part[None] for part in state))[0]
        before, after = (weights @ features for weights in self._weights)
        if self._bins % self._noise_bins == 0:
            # A wider bin averages several draws of the noise.
            draws = max(1.0, self._bin_size / NOISE_INTERVAL)
            self._noise = self._random.normal(0, self._before.noise / np.sqrt(draws))
        self._bins += 1
        rates = np.maximum(before + self._progress * (after - before) + self._noise, 0)
        return self._random.poisson(np.where(self._silent, 0, rates) * self._bin_size)

    def now(self) -> Population:
        """The population as it has become."""
        parts = {}
        for name, before in vars(self._before).items():
            if type(before) is np.ndarray:  # not the lag or the angle, which are quantities
                drifted = before + self._progress * (getattr(self._after, name) - before)
                parts[name] = (~self._silent * drifted.T).T
        return replace(self._before, **parts)

    @property
    def _progress(self) -> float:
        return min(1.0, self._bins * self._bin_size / self._drift_time) if self._drift_time else 1.0

    @property
    def _silent(self) -> np.ndarray:
        return self._lost_at <= self._bins * self._bin_size


def _score(
    trials: list[list[_Bin]], targets: np.ndarray, window: float, hold: int, bin_size: float
) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for number, (bins, target) in enumerate(zip(trials, targets, strict=True)):
        inside = in_window(np.array([each.cursor for each in bins]), target, window)
        success = bool(inside[-hold:].sum() == hold)
        entry = inside.argmax() if inside.any() else np.nan
        dial_in = len(bins) - hold - entry if success else np.nan
        rows.append((number, success, *(bin_size * np.array([entry, dial_in, len(bins)])), "s"))
    columns = ["trial", "success", "time_to_target", "dial_in_time", "duration", "unit"]
    return pd.DataFrame(rows, columns=columns)


def _record(
    trials: list[list[_Bin]],
    targets: np.ndarray,
    success: np.ndarray,
    population: Population,
    bin_size: float,
) -> neo.Segment:
    every_bin = (each for bins in trials for each in bins)
    counts, cursor, intention = map(np.array, zip(*every_bin, strict=True))
    edges = np.cumsum([0, *map(len, trials)]) * bin_size * pq.s
    epoch = make_trials(edges[:-1], edges[1:], targets * pq.cm)
    epoch.array_annotate(success=success)
    segment, ids = neo.Segment(), population.unit_ids
    segment.epochs.append(epoch)
    segment.analogsignals.extend(
        [
            make_counts(counts, bin_size=bin_size * pq.s, t_start=0 * pq.s, unit_ids=ids),
            make_signal("position", cursor, pq.cm, bin_size),
            make_signal("intention", intention, pq.cm / pq.s, bin_size),
        ]
    )
    return segment
