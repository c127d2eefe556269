"""A plugin keeps the names that it chose before the base had them too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import neo_decoders as nd
from neo_decoders.testing import check_decoder
from support.linear import recording, states

TRAIN, TEST = recording(poisson=True).split(0.8)


class Plain(nd.Decoder):
    name = "plain"
    outputs = ("velocity",)

    def learn(self, training):
        counts, self.mean_ = training.counts[training.usable], training.counts.mean(axis=0)
        self.weights_ = np.linalg.lstsq(counts - self.mean_, training.velocity[training.usable])[0]

    def advance(self, counts, memory):
        return nd.Estimate((counts - self.mean_) @ self.weights_)


class WithParameters(Plain):
    adapt: bool = True
    drift: float = 0.1
    guard_units: int = 3
    rate_kernel: str = "gaussian"
    trained_on: str = "monday"
    uses_labels: bool = True
    variables: tuple = ("x", "y")


class WithAttributes(Plain):
    def prepare(self):
        self.variables, self.input_features, self.trained_on = ["x", "y"], 12, None
        self.uses_labels = self.drift = self.adapt = True


class WithMethods(Plain):
    def cue(self):
        raise AssertionError

    adapt = drift = relearn = revise = variables = trained_on = input_features = cue


@pytest.mark.parametrize("plugin", [WithParameters, WithAttributes, WithMethods])
def test_a_plugins_own_names_change_nothing(plugin):
    decoder, expected = plugin().fit(TRAIN), states(Plain().fit(TRAIN).decode(TEST))
    assert_allclose(states(decoder.decode(TEST)), expected)
    assert_allclose(decoder.stream().step(TEST.counts), expected)
    assert decoder.describe().keys() == {"bin size", "units", "preprocessing"}
    check_decoder(plugin())
