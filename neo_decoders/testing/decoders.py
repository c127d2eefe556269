"""The conformance checks for a decoder, run on a small simulated recording.

Each check is a function of a `Subject` that raises if the decoder breaks the promise in its name.
The thresholds on accuracy are loose, chosen by hand so that any sound model passes: they catch
faults, and do not rank.
"""

import copy
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.core import saving
from neo_decoders.core.decoder import Decoder
from neo_decoders.core.model import Model
from neo_decoders.data.binned import Binned, take
from neo_decoders.data.decoded import Decoded
from neo_decoders.messages import listing
from neo_decoders.notes import muted
from neo_decoders.registry.lookup import as_decoder, look_up
from neo_decoders.testing.running import run_checks

N_UNITS = 12
TRIAL_BINS = 20


class Subject:
    """A decoder with its training and test data. The plain fit and decode are done once."""

    def __init__(self, decoder: Decoder, tolerance: float) -> None:
        self.decoder, self.tolerance = decoder, tolerance
        self.train, self.test = _reaches(decoder.bin_size or "50 ms").split(0.8)

    def fit(self, data: Any) -> Decoder:
        return self.decoder.clone().fit(data)

    @cached_property
    def fitted(self) -> Decoder:
        return self.fit(self.train)

    @cached_property
    def decoded(self) -> Decoded:
        return self.fitted.decode(self.test)

    def expect_same(self, found: np.ndarray, expected: np.ndarray, claim: str) -> None:
        """Equal to within the tolerance, as a share of the largest expected value."""
        expect(found.shape == expected.shape, f"{claim}: shape {found.shape}, not {expected.shape}")
        error = np.abs(found - expected).max() / np.abs(expected).max()
        expect(error <= self.tolerance, f"{claim}: they differ by {error:.2g} of their size")


# Good input


def gives_a_row_a_bin(subject: Subject) -> None:
    decoded, shape = subject.decoded, (len(subject.test), 2)
    shapes = {decoded.values(name).shape for name in decoded.variables}
    expect(shapes == {shape}, f"the shape must be {shape}")
    expect_finite(decoded, "on ordinary data")


def follows_the_movement(subject: Subject) -> None:
    truth = np.hstack([np.asarray(subject.test.position), np.asarray(subject.test.velocity)])
    with np.errstate(invalid="ignore"):
        found = np.corrcoef(movement(subject.decoded), truth, rowvar=False).diagonal(4)
    best = np.nan_to_num(found).reshape(2, 2).min(axis=1).max()
    expect(best > 0.3, f"position or velocity must correlate with the truth; r is {best:.2f}")


def is_causal(subject: Subject) -> None:
    for kept in (1, 37, 100):
        counts = subject.test.counts.copy()
        counts[kept:] = counts[kept:, ::-1] + 3
        changed = movement(subject.fitted.decode(subject.test.replace(counts=counts)))
        claim = f"changing the counts from bin {kept} on must not change earlier estimates"
        subject.expect_same(changed[:kept], movement(subject.decoded)[:kept], claim)


def needs_no_kinematics(subject: Subject) -> None:
    labels = subject.test.epochs if subject.fitted._is_cued else None
    bare = subject.test.replace(
        position=None, velocity=None, targets=None, trials=None, epochs=labels
    )
    found = movement(subject.fitted.decode(bare))
    subject.expect_same(found, movement(subject.decoded), "decoding must use nothing but counts")


def steps_like_it_decodes(subject: Subject) -> None:
    counts = subject.test.counts.astype(float)
    counts[50:53], counts[70:90, 2] = np.nan, np.nan
    expected = movement(subject.fitted.decode(subject.test.replace(counts=counts)))
    stream = subject.fitted.stream()
    for claim in ("step must equal decode", "step must equal decode after a reset"):
        bins = zip(counts, subject.test.epochs, strict=True)
        subject.expect_same(np.array([stream.step(c, epoch=e) for c, e in bins]), expected, claim)
        stream.reset()


def starts_each_stretch_afresh(subject: Subject) -> None:
    joined = subject.fitted.decode(take(subject.test, [(60, 61), (80, 127), (0, 60)]))
    claim = "nothing may be carried from one stretch into the next"
    subject.expect_same(movement(joined)[48:], movement(subject.decoded)[:60], claim)


def takes_the_true_start(subject: Subject) -> None:
    decoded = subject.fitted.decode(
        subject.test.replace(trials=None, targets=None, lengths=[60, 100]), "true"
    )
    expect_finite(decoded, 'with initial="true"')
    unknown = subject.test.replace(position=subject.test.position)  # its first velocity is NaN
    expect_finite(subject.fitted.decode(unknown, "true"), "when the true start is partly unknown")


def saves_and_loads(subject: Subject) -> None:
    own = type(subject.decoder)
    with tempfile.TemporaryDirectory() as folder:
        subject.fitted.save(path := Path(folder) / "decoder.npz")
        loaded = saving.load(
            path, lambda name: own if name == own.name else look_up("decoders", name)
        )
    found = movement(loaded.decode(subject.test))
    expect(
        np.array_equal(found, movement(subject.decoded)), "a loaded decoder must decode the same"
    )


def leaves_inputs_unchanged(subject: Subject) -> None:
    block = subject.train.replace(counts=subject.train.counts.astype(float)).to_neo()
    before, params = copy.deepcopy(block), repr(subject.decoder.get_params())
    fitted, row = subject.fit(block), np.ones(len(subject.train.unit_ids))
    fitted.decode(block)
    fitted.stream().step(row, epoch="hold")
    pairs = zip(block.segments[0].analogsignals, before.segments[0].analogsignals, strict=True)
    same = all(np.array_equal(new.magnitude, old.magnitude, equal_nan=True) for new, old in pairs)
    expect(same and (row == 1).all(), "fit, decode and step must not change their input")
    expect(repr(fitted.get_params()) == params, "fit must not change the parameters")
    claim = "a second fit to the same data, given as a Block, must give the same result"
    subject.expect_same(movement(fitted.decode(subject.test)), movement(subject.decoded), claim)


def decodes_spike_trains(subject: Subject) -> None:
    if subject.fitted._is_cued:
        return
    test = subject.test
    width = test.bin_size.rescale(pq.ms)
    trains = [
        neo.SpikeTrain(
            np.repeat(np.arange(len(test)), column) * width, len(test) * width, name=unit
        )
        for unit, column in zip(test.unit_ids, test.counts.T, strict=True)
    ]
    found = movement(subject.fitted.decode(trains))
    subject.expect_same(found, movement(subject.decoded), "spike trains must decode like counts")


# Awkward or wrong input


def leaves_out_useless_units(subject: Subject) -> None:
    def padded(data: Binned) -> Binned:
        extra = np.column_stack([np.zeros(len(data)), np.full(len(data), 3), data.counts[:, 0]])
        ids = [*data.unit_ids, "quiet", "flat", "copy"]
        return data.replace(counts=np.hstack([data.counts, extra]), unit_ids=ids)

    with warns("quiet", "flat", "copy", topic="unused_units"):
        fitted = subject.fit(padded(subject.train))
    claim = "silent, constant and duplicated units must not change the result"
    subject.expect_same(
        movement(fitted.decode(padded(subject.test))), movement(subject.decoded), claim
    )


def fits_more_units_than_bins(subject: Subject) -> None:
    counts = np.random.default_rng(0).poisson(3, (60, 80))
    data = subject.train[:60].replace(counts=counts, unit_ids=None)
    with warns(topic="more_units_than_bins"):
        fitted = subject.fit(data)
    expect_finite(fitted.decode(data.replace(counts=counts[:, ::-1])), "with more units than bins")


def matches_units_by_id(subject: Subject) -> None:
    test = subject.test
    turned = test.replace(counts=test.counts[:, ::-1], unit_ids=test.unit_ids[::-1])
    found = movement(subject.fitted.decode(turned))
    subject.expect_same(found, movement(subject.decoded), "the order of units must not matter")

    with warns(test.unit_ids[0], "stranger", topic="unmatched_units"):
        found = movement(
            subject.fitted.decode(test.replace(unit_ids=["stranger", *test.unit_ids[1:]]))
        )
    counts = np.where(np.arange(len(test.unit_ids)) == 0, np.nan, test.counts)
    expected = movement(subject.fitted.decode(test.replace(counts=counts)))
    subject.expect_same(found, expected, "a missing unit must count as unobserved")


def uses_what_is_observed(subject: Subject) -> None:
    counts = subject.test.counts.astype(float)
    counts[40:80, :5], counts[100:140] = np.nan, np.nan
    decoded = subject.fitted.decode(subject.test.replace(counts=counts))
    expect_finite(decoded, "with NaN counts")
    for variable in decoded.covariances:
        blind, sighted = (
            np.asarray(d.std(variable))[120:140].mean() for d in (decoded, subject.decoded)
        )
        expect(blind > sighted, f"the uncertainty of {variable} must grow while counts are NaN")


def fits_across_gaps(subject: Subject) -> None:
    counts, position = subject.train.counts.astype(float), np.array(subject.train.position)
    counts[30:35], counts[200:230, 3], position[100:140], position[300, 0] = [np.nan] * 4
    fitted = subject.fit(subject.train.replace(counts=counts, position=position * pq.cm))
    expect_finite(fitted.decode(subject.test), "after a fit with NaN counts and kinematics")


def ignores_units_of_measure(subject: Subject) -> None:
    train = subject.train
    in_metres = train.replace(
        counts=train.counts.astype(np.float32),
        bin_size=train.bin_size.rescale(pq.ms),
        position=pq.Quantity(train.position).rescale(pq.m),
        velocity=train.velocity,
    )
    found = movement(subject.fit(in_metres).decode(subject.test))
    subject.expect_same(found, movement(subject.decoded), "metres must give the result of cm")


def refuses_wrong_input(subject: Subject) -> None:
    decoder, test = subject.decoder, subject.test
    wrong = {"bin_size": [50, 5 * pq.cm], "lag": [100, 1.5 * test.bin_size], "transform": ["cube"]}
    for name in wrong.keys() & decoder.get_params().keys():
        for value in wrong[name]:
            with refused(f"{name}={value!r}"):
                decoder.clone().set_params(**{name: value}).fit(subject.train)
    with refused("an unknown parameter"):
        decoder.clone().set_params(no_such_parameter=1)
    with refused("decoding before a fit"):
        decoder.clone().decode(test)
    with refused("transposed counts"):
        subject.fitted.decode(Binned.from_arrays(test.counts.T, bin_size=test.bin_size))
    with refused("another bin size"):
        subject.fitted.decode(test.replace(bin_size=2 * test.bin_size))
    with refused("a step with too few counts"):
        subject.fitted.stream().step(test.counts[0, 1:], epoch="hold")


# Other variables, rates, and the optional hooks


def decodes_other_variables(subject: Subject) -> None:
    def renamed(data: Binned) -> Binned:
        x, y = np.asarray(data.position).T
        behaviour = {"force": (50 + 20 * x) * pq.N, "angle": (10 * y) % 360 * pq.deg}
        return data.replace(position=None, velocity=None, targets=None, behaviour=behaviour)

    train, test = renamed(subject.train), renamed(subject.test)
    fitted = subject.fit(train)
    decoded = fitted.decode(test)
    expect(decoded.variables == train.variables, "the estimate must keep the variables' details")
    force = [each.behaviour["force"].magnitude[:, 0] for each in (decoded, test)]
    expect(np.corrcoef(force)[0, 1] > 0.3, "the force must correlate with the truth")
    stream, bins = fitted.stream(), zip(test.counts, test.epochs, strict=True)
    live = np.array([stream.step(counts, epoch=epoch) for counts, epoch in bins])
    subject.expect_same(live[:, 0], force[0], "step must equal decode")


def converts_rates(subject: Subject) -> None:
    rates = subject.test.replace(counts=subject.test.counts / subject.test.bin_size)
    claim = "rates must decode like the counts that they stand for"
    subject.expect_same(movement(subject.fitted.decode(rates)), movement(subject.decoded), claim)


def smooths_if_it_offers_to(subject: Subject) -> None:
    if type(subject.decoder).revise is not Model.revise:
        smoothed = subject.fitted.smooth(subject.test)
        expect_finite(smoothed, "after smoothing")
        errors = [_velocity_mse(each, subject.test) for each in (smoothed, subject.decoded)]
        expect(errors[0] < 1.1 * errors[1], "smoothing must not make the estimate worse")


def recalibrates_without_touching_a_stream(subject: Subject) -> None:
    decoder, test = copy.deepcopy(subject.fitted), subject.test
    stream = decoder.stream()
    decoder.recalibrate(subject.train[-300:], half_life="20 s")
    expect_finite(decoder.decode(test), "after recalibration")
    bins = zip(test.counts, test.epochs, strict=True)
    live = np.array([stream.step(counts, epoch=epoch) for counts, epoch in bins])
    claim = "a running stream must not change until it is updated: change no array in place"
    subject.expect_same(live, movement(subject.decoded), claim)


def adapts_to_a_new_session(subject: Subject) -> None:
    def next_day(data: Binned) -> Binned:
        gains = 1 + np.arange(len(data.unit_ids)) % 3
        return data.replace(counts=data.counts * gains + gains[::-1])

    start, test = next_day(subject.train), next_day(subject.test)
    decoder = copy.copy(subject.fitted).adapt(start.replace(position=None, velocity=None))
    decoded, stream = decoder.decode(test), decoder.stream()
    expect_finite(decoded, "after adapt, which gives a model fractional counts")
    errors = _velocity_mse(decoded, test), _velocity_mse(subject.decoded, test)
    expect(errors[0] < 1.5 * errors[1], "adapt must undo a change of gains and baselines")
    bins = zip(test.counts, test.epochs, strict=True)
    live = np.array([stream.step(counts, epoch=epoch) for counts, epoch in bins])
    subject.expect_same(live, movement(decoded), "step must equal decode after adapt")


_BASIC = (
    gives_a_row_a_bin,
    follows_the_movement,
    is_causal,
    needs_no_kinematics,
    steps_like_it_decodes,
    starts_each_stretch_afresh,
    takes_the_true_start,
    saves_and_loads,
    leaves_inputs_unchanged,
    decodes_spike_trains,
    leaves_out_useless_units,
    fits_more_units_than_bins,
    matches_units_by_id,
    uses_what_is_observed,
    fits_across_gaps,
    ignores_units_of_measure,
    refuses_wrong_input,
)
_EXTRA = (
    decodes_other_variables,
    converts_rates,
    smooths_if_it_offers_to,
    recalibrates_without_touching_a_stream,
    adapts_to_a_new_session,
)
_CHECKS = {check.__name__: check for check in (*_BASIC, *_EXTRA)}

CHECKS = tuple(check.__name__ for check in _BASIC)
"""The names of the checks that are run by default. A later release adds none to these."""

ALL_CHECKS = tuple(_CHECKS)
"""Those, and the checks of other variables, rates, smoothing, recalibration and adapting."""


def check_decoder(
    decoder: str | Decoder, *, checks: Iterable[str] = CHECKS, tolerance: float = 1e-6
) -> None:
    """Run the conformance checks on a small simulated recording.

    Parameters
    ----------
    decoder
        A registered name, or a decoder with the parameters to test. A random one needs a fixed
        ``random_state``.
    checks
        Which of `ALL_CHECKS` to run.
    tolerance
        How far results that should be equal may differ, as a share of their size. A model in
        single precision needs about 1e-4.

    Raises
    ------
    AssertionError
        Listing each check that failed, and why.
    """
    subject = Subject(as_decoder(decoder), tolerance)
    with muted("drift"):  # several checks change the units on purpose
        run_checks(_CHECKS, checks, subject, repr(subject.decoder))


def movement(decoded: Decoded) -> np.ndarray:
    """(bins, 2 × dims) position and velocity, in cm and seconds."""
    units = {"position": pq.cm, "velocity": pq.cm / pq.s}
    return np.hstack([decoded.values(name).rescale(unit).magnitude for name, unit in units.items()])


def expect(holds: Any, claim: str) -> None:
    if not holds:
        raise AssertionError(claim)


def expect_finite(decoded: Decoded, when: str) -> None:
    parts = [movement(decoded), *decoded.covariances.values()]
    expect(all(np.isfinite(part).all() for part in parts), f"the estimate must be finite {when}")
    if decoded.mode_probabilities is not None:
        totals = decoded.mode_probabilities.sum(axis=1)
        expect(np.allclose(totals, 1), f"mode probabilities must add up to 1 {when}")


@contextmanager
def warns(*subjects: str, topic: str) -> Iterator[None]:
    """Expect exactly one warning on `topic`, which concerns all `subjects`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    notes = (getattr(each.message, "note", None) for each in caught)
    given = [note for note in notes if note is not None and note.topic == topic]
    messages = [str(each.message) for each in caught]
    expect(len(given) == 1, f"there must be one warning on {topic}; they were {messages}")
    named = set(subjects) <= set(given[0].subjects)
    expect(named, f"the warning must concern {listing(subjects)}; it was {given[0].message!r}")


@contextmanager
def refused(what: str) -> Iterator[None]:
    """Expect a ValueError."""
    try:
        yield
    except ValueError:
        return
    raise AssertionError(f"{what} must raise a ValueError")


def _reaches(bin_size: Any, n_trials: int = 40) -> Binned:
    """Reaches to random targets, each ending in a hold. Units follow position and velocity."""
    random, n_bins = np.random.default_rng(0), n_trials * TRIAL_BINS
    stops = random.uniform(-6, 6, (n_trials + 1, 2))
    phase = np.minimum(np.arange(1, TRIAL_BINS + 1) / (0.7 * TRIAL_BINS), 1)
    share = (1 - np.cos(np.pi * phase))[:, None] / 2
    paths = stops[:-1, None] + share * np.diff(stops, axis=0)[:, None]
    position = paths.reshape(n_bins, 2) + random.normal(0, 0.02, (n_bins, 2))
    state = np.hstack([position, np.gradient(position, axis=0)])
    drive = state / state.std(axis=0) @ random.normal(0, 1.2, (4, N_UNITS))
    return Binned.from_arrays(
        random.poisson(np.maximum(5 + drive, 0.2)),
        bin_size=bin_size,
        position=position * pq.cm,
        trials=np.arange(0, n_bins, TRIAL_BINS)[:, None] + [0, TRIAL_BINS],
        targets=stops[1:],
        epochs=np.tile(np.where(phase < 1, "fast-move", "hold"), n_trials),
        unit_ids=[f"u{unit:02}" for unit in range(N_UNITS)],
    )


def _velocity_mse(decoded: Decoded, data: Binned) -> float:
    return float(np.nanmean(np.square(np.asarray(decoded.velocity) - np.asarray(data.velocity))))
