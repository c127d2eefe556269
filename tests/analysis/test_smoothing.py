import numpy as np
import pytest
import quantities as pq
from scipy.ndimage import gaussian_filter1d

import neo_decoders as nd
from neo_decoders.analysis import smooth_position


def moving(position, **more):
    counts = np.ones((len(position), 1))
    return nd.Binned.from_arrays(counts, bin_size="10 ms", position=position, **more)


def test_away_from_the_edges_it_is_a_gaussian_filter_and_velocity_follows():
    noisy = np.random.default_rng(0).normal(size=(200, 2))
    data = smooth_position(moving(noisy * pq.cm), "30 ms")
    expected = gaussian_filter1d(noisy, 3, axis=0, radius=13)
    np.testing.assert_allclose(data.position.magnitude[20:-20], expected[20:-20], atol=1e-4)
    np.testing.assert_allclose(
        data.velocity.magnitude[1:], np.diff(data.position.magnitude, axis=0) * 100
    )


def test_a_steady_movement_keeps_its_speed_at_edges_and_gaps():
    line = np.r_[0:50, 500:550].astype(float)[:, None]
    line[20:30] = np.nan
    smooth = smooth_position(moving(line * pq.cm, lengths=[50, 50]), "50 ms")
    np.testing.assert_allclose(smooth.position.magnitude, line, atol=1e-8)


def test_an_angle_is_smoothed_through_its_wrap():
    data = smooth_position(moving((np.arange(200.0)[:, None] * 7 + 1) % 360 * pq.deg), "30 ms")
    np.testing.assert_allclose(data.velocity.magnitude[1:], 700)


def test_a_recording_without_position_is_refused():
    with pytest.raises(ValueError, match="no position"):
        smooth_position(nd.Binned.from_arrays(np.ones((9, 1)), bin_size="10 ms"), "30 ms")
