import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from neo_decoders.testing import ALL_CHECKS, check_decoder


class Sound(nd.Decoder):
    name = "sound"

    lag: pq.Quantity = 0 * pq.ms

    def learn(self, training):
        design = np.c_[training.counts, np.ones(len(training))][training.usable]
        self.weights_ = np.linalg.lstsq(design, training.state()[training.usable])[0]

    def advance(self, counts, memory):
        return nd.Estimate(counts @ self.weights_[:-1] + self.weights_[-1])


class OwnConstructor(Sound):
    def __init__(self, gain=1.0):
        self.gain = gain


class Peeks(Sound):
    def advance(self, counts, memory):
        return super().advance(counts - counts.mean(axis=0) + 5, memory)


class ForgetsBetweenCalls(Sound):
    def advance(self, counts, memory):
        return super().advance((counts + np.r_[counts[:1], counts[:-1]]) / 2, memory)


class HidesItsModel(Sound):
    def learn(self, training):
        super().learn(training)
        self._gain = 1.0

    def advance(self, counts, memory):
        return super().advance(counts * self._gain, memory)


class AssumesCentimetres(Sound):
    def advance(self, counts, memory):
        return nd.Estimate(super().advance(counts, memory).mean.clip(-5, 5))


class ClaimsToHandleGaps(Sound):
    handles_missing = True


class TakesAReservedName(Sound):
    def learn(self, training):
        super().learn(training)
        self.count_mean_ = 0


class Guesses(Sound):
    def advance(self, counts, memory):
        return nd.Estimate(np.ones((len(counts), 4)))


class NeedsTargets(Sound):
    def learn(self, training):
        super().learn(training)
        self.centre_ = training.targets.mean(axis=0)


class SmoothsBackwards(Sound):
    def revise(self, estimate):
        return nd.Estimate(estimate.mean[::-1])


class RelearnsInPlace(Sound):
    def relearn(self, update):
        self.weights_ *= 0.5


@pytest.mark.parametrize("decoder", [Sound(), OwnConstructor()])
def test_a_sound_decoder_passes(decoder):
    check_decoder(decoder)


@pytest.mark.parametrize(
    ("faulty", "check"),
    [
        (Peeks, "is_causal"),
        (ForgetsBetweenCalls, "steps_like_it_decodes"),
        (HidesItsModel, "saves_and_loads"),
        (AssumesCentimetres, "ignores_units_of_measure"),
        (ClaimsToHandleGaps, "uses_what_is_observed"),
        (TakesAReservedName, "gives_a_row_a_bin"),
        (Guesses, "follows_the_movement"),
        (NeedsTargets, "decodes_other_variables"),
        (SmoothsBackwards, "smooths_if_it_offers_to"),
        (RelearnsInPlace, "recalibrates_without_touching_a_stream"),
    ],
)
def test_each_fault_is_caught_by_its_check(faulty, check):
    with pytest.raises(AssertionError, match=f"- {check}:"):
        check_decoder(faulty(), checks=ALL_CHECKS)
