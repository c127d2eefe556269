import numpy as np
import pytest
import quantities as pq
from scipy.ndimage import gaussian_filter1d

import neo_decoders as nd
from neo_decoders.core.fingerprint import take_fingerprint
from support.notes import warns_of


def recording(mean, n_units, seed):
    counts = np.random.default_rng(seed).poisson(mean, (6000, n_units))
    return nd.Binned.from_arrays(counts, bin_size="10 ms", position=np.sin(np.arange(6000) / 9))


@pytest.mark.filterwarnings("ignore:.*adapt")
@pytest.mark.parametrize(("mean", "n_units"), [(3, 40), (0.02, 8), (0.5, 1)])
def test_training_bins_are_known_again_and_no_others_however_sparse(mean, n_units):
    data = recording(mean, n_units, seed=0)
    decoder = nd.get_decoder("kalman", lag="0 ms").fit(data[:4500])
    as_rates = data.replace(counts=data.counts * 100 * pq.Hz)
    for seen in (data, data[1234:3500], as_rates):
        assert decoder.decode(seen).seen_in_training
    for new in (data[4500:], *(recording(mean, n_units, seed) for seed in range(1, 20))):
        assert not decoder.decode(new).seen_in_training


@pytest.mark.parametrize("n_training", [1200, 300_000])
def test_any_overlap_is_found_in_any_of_the_units(n_training):
    random, ids = np.random.default_rng(0), tuple(map(str, range(24)))
    training, new = (random.poisson(1, (n, 24)).astype(np.int16) for n in (n_training, 10_000))
    known = take_fingerprint(training, ids)
    n_shared = 45 * known.stride
    for start, place in random.integers(0, [n_training - n_shared, 10_000], (10, 2)):
        mixed = np.r_[new[:place], training[start : start + n_shared], new[place:]]
        assert known.matches(mixed, ids)
        assert known.matches(np.asfortranarray(mixed[:, ::-1]), ids[::-1])
    assert not known.matches(new, ids)
    assert known.matches(mixed.astype(np.float16), ids)
    assert known.matches(training[:, :8], ids[:8])
    if n_training == 1200:
        assert known.matches(training[random.random(1200) < 0.8], ids)
        for some in (slice(1, None), slice(3), slice(20, 21)):
            assert known.matches(training[:, some], ids[some])
            assert not known.matches(new[:, some], ids[some])


@pytest.mark.parametrize("smoothing", [0.1, 3, 30])
def test_smooth_or_redundant_features_are_not_matched_by_chance(smoothing):
    random, ids = np.random.default_rng(0), tuple(map(str, range(30)))
    for n_sources in (1, 2):
        sources = gaussian_filter1d(random.normal(size=(40_000, n_sources)), smoothing, axis=0)
        features = sources @ random.normal(size=(n_sources, 30))
        assert not take_fingerprint(features[:20_000], ids).matches(features[20_000:], ids)


@pytest.mark.parametrize("n_bins", [1, 2, 3])
def test_a_few_bins_are_too_few_to_recognise(n_bins):
    counts = np.arange(2 * n_bins).reshape(-1, 2)
    assert not take_fingerprint(counts, ("a", "b")).matches(counts, ("a", "b"))


def test_a_saved_decoder_still_knows_its_training_bins(tmp_path):
    data = recording(1, 20, seed=0)
    nd.get_decoder("kalman", lag="0 ms").fit(data[2000:3000]).save(tmp_path / "decoder.npz")
    decoder = nd.load_decoder(tmp_path / "decoder.npz")
    assert decoder.decode(data).seen_in_training
    with warns_of("unmatched_units"):
        assert decoder.decode(data.select(units=range(5))).seen_in_training
