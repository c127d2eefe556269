import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.testing import ALL_CHECKS, check_decoder

BLOCK = nd.simulation.pinball(n_units=12, duration="100 s", bin_size="50 ms")
TRAIN, TEST = nd.bin_block(BLOCK, "50 ms").split(0.7)


class OneAxis(nd.Decoder):
    """Reads one axis from the first two units, which hold the position, and makes up the other."""

    name = "one_axis"
    axis: int = 0

    def learn(self, training):
        pass

    @property
    def outputs(self):
        return ("position",)

    def advance(self, counts, memory):
        return nd.Estimate(np.where(np.arange(2) == self.axis, counts[:, :2], counts[:, 2:3]))


class ByHeart(nd.Decoder):
    """Exact on its training bins, and no use on others."""

    name = "by_heart"

    def learn(self, training):
        self.counts_, self.states_ = training.counts, np.nan_to_num(training.state())

    def advance(self, counts, memory):
        distances = ((counts[:, None] - self.counts_) ** 2).sum(axis=2)
        return nd.Estimate(self.states_[distances.argmin(axis=1)])


def score(decoder, metric, variable="position", test=TEST):
    table = nd.score(decoder.decode(test), test, metrics=[metric])
    return table.query("variable == @variable and axis == 'all'").value.item()


@pytest.mark.filterwarnings("ignore:The data is far")
def test_a_blend_conforms():
    linear = nd.get_decoder("linear_filter", history="200 ms")
    check_decoder(nd.blend(nd.get_decoder("kalman", lag="100 ms"), linear), checks=ALL_CHECKS)


def test_each_channel_goes_to_the_member_that_knows_it():
    rng = np.random.default_rng(0)
    position, noise = rng.normal(size=(3000, 2)), rng.normal(0, [0.1, 0.1, 1], (3000, 3))
    counts = np.c_[position, np.zeros(3000)] + noise
    data = nd.Binned.from_arrays(counts, bin_size="1 s", position=position * pq.cm)
    blend = nd.blend(OneAxis(axis=0), OneAxis(axis=1)).fit(data)
    assert_allclose(blend.channel_weights_[:, :2], np.eye(2), atol=0.02)
    assert list(blend.weights_["position"]) == ["one_axis 1", "one_axis 2"]


def test_weights_come_from_bins_that_the_members_did_not_see():
    blend = nd.blend("kalman", ByHeart()).fit(TRAIN)
    assert blend.weights_["position"]["by_heart"] < 0.3
    assert score(blend, "r2") > score(blend.members_["kalman"], "r2") - 0.03
    assert 0.88 < score(blend, "coverage") < 0.99


def test_the_estimate_is_the_weighted_sum_of_the_members_alone():
    blend = nd.get_decoder("kalman+linear_filter").fit(TRAIN)
    alone = [nd.get_decoder(name).fit(TRAIN).decode(TEST).position for name in blend.members_]
    mean, weights = blend.movement_mean_[:2], blend.channel_weights_[:, None, :2]
    expected = mean + (weights * (np.array(alone) - mean)).sum(axis=0)
    assert_allclose(blend.decode(TEST).position.magnitude, expected)


def test_a_position_that_only_sums_velocity_is_left_out_unless_all_do():
    mixed = nd.blend(["kalman", "velocity_kalman"]).fit(TRAIN)
    assert mixed.weights_["position"]["velocity_kalman"] == 0
    assert not mixed.decode(TEST).integrated
    assert nd.blend("optimal_linear", "velocity_kalman").fit(TRAIN).decode(TEST).integrated


def test_an_angle_is_blended_the_short_way_round():
    rng = np.random.default_rng(0)
    angle = np.angle(np.exp(1j * np.cumsum(rng.normal(0, 0.2, (1500, 1)), axis=0)))
    counts = rng.poisson(5 + 4 * np.cos(angle - np.arange(12)))
    data = nd.Binned.from_arrays(counts, bin_size="50 ms", behaviour={"heading": angle * pq.rad})
    train, test = data.split(0.7)
    blend = nd.blend("kalman", "velocity_kalman").fit(train)
    assert score(blend, "angular_error", "heading", test) < 12


def test_more_processes_give_the_same_result():
    fits = (nd.blend("kalman", "velocity_kalman", n_jobs=n).fit(TRAIN) for n in (None, 2))
    assert_array_equal(*(each.decode(TEST).position for each in fits))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nd.blend("kalman"), "two or more"),
        (lambda: nd.get_decoder("kalman+kalmann"), "Unknown decoder 'kalmann'"),
        (lambda: nd.blend("kalman", "auto", n_jobs=0), "n_jobs=0"),
        (lambda: nd.blend("auto", nd.get_decoder("kalman", bin_size="1 s")), "share their bins"),
    ],
)
def test_what_cannot_be_blended_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
