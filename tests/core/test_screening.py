import numpy as np
import pytest
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.behaviour import explained, many_variables

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")

DATA = many_variables(2500, 12, names=("position",))
TRAIN, TEST = DATA.split(0.9)


def with_unit(data, unit, values):
    counts = data.counts.astype(float)
    counts[: len(values), unit] = values
    return data.replace(counts=counts)


def stray_spikes(number):
    return np.isin(np.arange(len(TRAIN)), 7 + 13 * np.arange(number))


@pytest.mark.parametrize("name", ["kalman", "optimal_linear"])
@pytest.mark.parametrize("n_strays", [1, 20])
def test_a_unit_that_was_nearly_a_copy_does_no_harm_when_they_part(name, n_strays):
    twinned = with_unit(TRAIN, 5, TRAIN.counts[:, 2] + stray_spikes(n_strays))
    decoder = nd.get_decoder(name).fit(twinned)
    assert decoder.left_out_ == {"5": "all but repeats 2"}
    without = nd.get_decoder(name).fit(with_unit(TRAIN, 5, np.zeros(len(TRAIN))))
    scores = [explained(each.decode(TEST), TEST, "velocity") for each in (decoder, without)]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("place", [0, 3, 11])
def test_of_a_channel_and_its_sorted_units_the_channel_is_left_out(place):
    summed = with_unit(TRAIN, place, TRAIN.counts[:, [2, 7]].sum(axis=1) + stray_spikes(2))
    assert nd.get_decoder("kalman").fit(summed).left_out_ == {str(place): "all but repeats 2 and 7"}


def test_features_that_are_only_much_alike_are_all_kept():
    noise = np.random.default_rng(0).normal(0, 0.01, len(TRAIN))
    assert (
        not nd.get_decoder("kalman").fit(with_unit(TRAIN, 5, TRAIN.counts[:, 2] + noise)).left_out_
    )


def test_a_copy_that_parts_only_in_the_tested_fold_is_left_out_of_that_folds_fit():
    data = with_unit(DATA, 5, (TRAIN.counts[:, 2] + stray_spikes(1))[:2000])
    kalman = nd.get_decoder("kalman", lag="0 ms")
    shared, _ = kalman._fit_without(data, [(2000, 2500), (0, 500)])
    plain = kalman.clone().fit(data[:2000])
    assert shared.left_out_ == plain.left_out_ == {"5": "all but repeats 2"}
    assert_allclose(*(each.decode(TEST).position.magnitude for each in (shared, plain)), atol=1e-6)


@pytest.mark.parametrize("factor", [1e-4, 0.37, 250])
@pytest.mark.parametrize("sources", [[2], [2, 7]])
def test_a_near_copy_is_found_at_any_scale_and_in_any_order(sources, factor):
    copy = with_unit(TRAIN, 5, factor * (TRAIN.counts[:, sources].sum(axis=1) + stray_spikes(20)))
    for order in (slice(None), slice(None, None, -1)):
        ids = copy.unit_ids[order]
        data = copy.replace(counts=copy.counts[:, order], unit_ids=ids, kind="features")
        assert list(nd.get_decoder("kalman").fit(data).left_out_) == ["5"]
