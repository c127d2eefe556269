import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.testing import ALL_CHECKS, check_decoder
from support.notes import refuses, warns_of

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


def subjects(decoder, topic):
    return [note.subjects for note in nd.get_notes(decoder) if note.topic == topic]


def score(decoder, metric, variable="position", test=TEST):
    table = nd.score(decoder.decode(test), test, metrics=[metric])
    return table.query("variable == @variable and axis == 'all'").value.item()


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DriftWarning")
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
    assert subjects(mixed, "summed_position") == [("velocity_kalman",)]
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


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_members_warning_is_given_once_whichever_process_fitted_it(n_jobs):
    with warns_of("epoch_labels") as found:
        blend = nd.blend("kalman", "epoch_kalman", n_jobs=n_jobs).fit(TRAIN.replace(epochs=None))
    assert len(found) == 1 and "epoch_kalman" in found[0].message
    assert found[0] in nd.get_notes(blend)


def test_what_the_blend_has_reported_its_members_do_not_repeat():
    position = TRAIN.position.copy()
    position[np.arange(len(TRAIN)) % 50 < 10] = np.nan * position.units
    with warns_of("missing_behaviour") as found:
        nd.blend("kalman", "velocity_kalman").fit(TRAIN.replace(position=position))
    assert len(found) == 1


class Contrary(nd.Decoder):
    """Estimates the opposite of a least-squares fit, which no weight above zero can use."""

    name = "contrary"

    def learn(self, training):
        counts, states = training.counts[training.usable], training.state()[training.usable]
        self.means_ = counts.mean(axis=0), states.mean(axis=0)
        self.weights_ = np.linalg.lstsq(counts - self.means_[0], states)[0]

    def advance(self, counts, memory):
        return nd.Estimate(self.means_[1] - 20 * (counts - self.means_[0]) @ self.weights_)


def test_a_member_that_gets_no_weight_is_noted():
    blend = nd.blend("optimal_linear", Contrary()).fit(TRAIN)
    assert blend.weights_["position"]["contrary"] == 0
    assert subjects(blend, "ensemble_members") == [("optimal_linear", "contrary")]


@pytest.mark.parametrize(
    ("make", "option"),
    [
        (lambda: nd.blend("kalman"), "decoders"),
        (lambda: nd.get_decoder("kalman+kalmann"), "decoder"),
        (lambda: nd.blend("kalman", "auto", n_jobs=0), "n_jobs"),
        (lambda: nd.blend("auto", nd.get_decoder("kalman", bin_size="1 s")), "bin_size"),
    ],
)
def test_what_cannot_be_blended_is_refused(make, option):
    with refuses(option):
        make()
