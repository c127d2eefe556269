"""Checks beyond the movement of a hand: other variables, rates, and the optional hooks."""

import copy

import numpy as np
import quantities as pq

from neo_decoders.core.model import Model
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.testing.subject import Subject, expect, expect_finite, movement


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
        errors = [_error(each, subject.test) for each in (smoothed, subject.decoded)]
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
    errors = _error(decoded, test), _error(subject.decoded, test)
    expect(errors[0] < 1.5 * errors[1], "adapt must undo a change of gains and baselines")
    bins = zip(test.counts, test.epochs, strict=True)
    live = np.array([stream.step(counts, epoch=epoch) for counts, epoch in bins])
    subject.expect_same(live, movement(decoded), "step must equal decode after adapt")


def _error(decoded: Decoded, data: Binned) -> float:
    return float(np.nanmean(np.square(np.asarray(decoded.velocity) - np.asarray(data.velocity))))
