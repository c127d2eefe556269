import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd


def cursor(**more):
    position = [[0, 0], [3, 0], [3, 3.5], [9, 9]] * pq.cm
    velocity = [[0, -10], [2, 0], [1, 1], [1, 1]] * pq.cm / pq.s
    return nd.Binned.from_arrays(
        np.ones((4, 1)), bin_size="1 s", position=position, velocity=velocity, **more
    )


def test_velocity_turns_to_the_target_keeps_its_speed_and_stops_on_it():
    data = nd.estimate_intention(cursor(trials=[(0, 3)], targets=[[3, 4]]), window="20 mm")
    assert_allclose(data.velocity.magnitude, [[6, 8], [0, 2], [0, 0], [np.nan, np.nan]])


def test_it_needs_targets():
    with pytest.raises(ValueError, match="each trial's target"):
        nd.estimate_intention(cursor(), window="2 cm")
