import numpy as np
import pytest
import quantities as pq
from neo_decoders_template import SmoothedRegression

import neo_decoders as nd
from neo_decoders.testing import ALL_CHECKS, check_decoder


def test_conforms():
    check_decoder(SmoothedRegression(), checks=ALL_CHECKS)


def test_recovers_a_position_that_is_linear_in_the_counts():
    counts = np.random.default_rng(0).poisson(4, (200, 5))
    position = counts[:, :2] - 2.0 * counts[:, 2:4] + 7
    data = nd.Binned.from_arrays(counts, bin_size="50 ms", position=position * pq.cm)
    decoded = SmoothedRegression(smoothing=0).fit(data).decode(data)
    np.testing.assert_allclose(decoded.position.magnitude, position, atol=1e-9)


def test_refuses_smoothing_that_would_never_move():
    with pytest.raises(ValueError, match="smoothing=1"):
        SmoothedRegression(smoothing=1)
