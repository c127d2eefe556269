import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from support.linear import recording, states, value
from support.notes import warns_of
from support.populations import population

WHOLE = recording(6000, 16, poisson=True)
OLD, NEW, TEST = WHOLE[:1500], WHOLE[1500:4500], WHOLE[4500:]
FAMILY = ["kalman", "velocity_kalman", "switching_kalman", "epoch_kalman", "trajectory_kalman"]


def rewired(data):
    return data.replace(counts=np.roll(data.counts, 1, axis=1))


def r2(decoder, data):
    return value(nd.score(decoder.decode(data), data), "r2", "velocity")


def test_without_forgetting_it_equals_one_fit_to_everything():
    updated = nd.get_decoder("kalman", lag="50 ms").fit(OLD).recalibrate(NEW, half_life="1e15 s")
    whole = nd.get_decoder("kalman", lag="50 ms").fit(
        WHOLE[:4500].replace(lengths=[1500, 3000], trials=None, velocity=WHOLE.velocity[:4500])
    )
    assert_allclose(states(updated.decode(TEST)), states(whole.decode(TEST)), atol=1e-7)


def test_after_one_half_life_the_old_data_has_half_its_weight():
    decoder = nd.get_decoder("velocity_kalman").fit(OLD).recalibrate(NEW, half_life="150 s")
    weights = np.r_[np.full(1499, 0.5), 0.5 ** (np.arange(3000)[::-1] / 3000)] ** 0.5
    design = np.c_[WHOLE.velocity.magnitude[1:4500], np.ones(4499)]
    fit = np.linalg.lstsq(design * weights[:, None], WHOLE.counts[1:4500] * weights[:, None])[0]
    assert_allclose(np.c_[decoder.tuning_, decoder.baseline_], fit.T, atol=1e-9)


@pytest.mark.parametrize("name", FAMILY)
def test_a_saved_decoder_recovers_from_changed_tuning(name, tmp_path):
    nd.get_decoder(name).fit(OLD).save(tmp_path / "old")
    decoder = nd.load_decoder(tmp_path / "old")
    before, broken = r2(decoder, TEST), r2(decoder, rewired(TEST))
    decoder.recalibrate(rewired(NEW), half_life="25 s")
    assert broken < before - 0.3
    assert r2(decoder, rewired(TEST)) > before - 0.06


@pytest.mark.parametrize("name", FAMILY)
def test_a_running_stream_changes_only_when_it_is_told(name):
    decoder = nd.get_decoder(name).fit(OLD)
    kept, told, expected = decoder.stream(), decoder.stream(), states(decoder.decode(TEST[:300]))
    told.update(decoder.recalibrate(rewired(NEW), half_life="25 s"))
    assert_allclose([kept.step(row) for row in TEST.counts[:300]], expected, atol=1e-8)
    last = [told.step(row) for row in TEST.counts[:300]][-1]
    assert_allclose(last[2:], states(decoder.decode(TEST[:300]))[-1, 2:], atol=1e-3)


def test_a_stream_refuses_another_kind_of_decoder():
    with pytest.raises(ValueError, match="not a recalibration"):
        nd.get_decoder("kalman").fit(OLD).stream().update(
            nd.get_decoder("velocity_kalman").fit(OLD)
        )


def test_new_data_is_matched_by_id_and_unit():
    other = NEW.replace(
        counts=NEW.counts[:, ::-1],
        unit_ids=NEW.unit_ids[::-1],
        position=NEW.position.rescale(pq.m),
        velocity=NEW.velocity,
    )
    first, second = (
        nd.get_decoder("kalman").fit(OLD).recalibrate(d, half_life="1 min") for d in (NEW, other)
    )
    assert_allclose(states(first.decode(TEST)), states(second.decode(TEST)), atol=1e-8)


@pytest.mark.parametrize("name", ["kalman", "linear_filter"])
def test_drifting_baselines_are_followed_without_labels(name):
    drift = np.linspace(0, 1, 4500)[:, None] * np.random.default_rng(1).normal(0, 6, 16)
    drifted = WHOLE[1500:].replace(counts=WHOLE.counts[1500:] + drift)
    plain, tracking = (nd.get_decoder(name, baseline_half_life=h).fit(OLD) for h in (None, "10 s"))
    assert r2(tracking, drifted) > r2(plain, WHOLE[1500:]) - 0.05 > r2(plain, drifted) + 0.05


def test_a_decoder_without_relearn_learns_afresh_from_old_and_new_bins():
    decoder, changed = nd.get_decoder("linear_filter").fit(OLD), rewired(TEST)
    assert r2(decoder.recalibrate(rewired(NEW), half_life="25 s"), changed) > 0.5


@pytest.mark.parametrize("name", FAMILY)
def test_a_short_update_with_a_long_memory_changes_little(name):
    decoder = nd.get_decoder(name).fit(OLD)
    before = r2(decoder, TEST)
    assert r2(decoder.recalibrate(NEW[:20], half_life="1 h"), TEST) == pytest.approx(
        before, abs=0.02
    )


@pytest.mark.parametrize("name", FAMILY)
def test_a_dead_and_a_missing_channel_are_learnt_away(name):
    def damaged(data):
        counts = data.counts[:, 1:] * (np.arange(15) > 2)
        return data.replace(counts=counts, unit_ids=data.unit_ids[1:])

    with warns_of("unmatched_units"):
        updated = nd.get_decoder(name).fit(OLD).recalibrate(damaged(NEW), half_life="10 s")
        found = r2(updated, damaged(TEST))
        assert found > r2(nd.get_decoder(name).fit(damaged(NEW)), damaged(TEST)) - 0.1


@pytest.mark.parametrize("half_life", [None, "60 s"])
def test_the_bins_of_a_recalibration_count_as_seen_in_training(half_life):
    old, new, test = (population("counts", 800, seed) for seed in range(3))
    decoder = nd.get_decoder("kalman").fit(old).recalibrate(new, half_life=half_life)
    seen = [decoder.decode(each).seen_in_training for each in (old, new, test)]
    assert seen == [True, True, False]
