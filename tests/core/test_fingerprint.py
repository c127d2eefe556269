import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd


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
