from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure

from neo_decoders.plots import population
from support.epoch_analysis import small_analysis


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_histograms_of_tuning_do_not_overlap(ax):
    population.plot_tuning_differences(small_analysis().tuning_differences, ax=ax)
    rows = [step.get_data() for step in ax.patches]
    assert len(rows) >= 3
    assert all(lower.values.max() < upper.baseline for upper, lower in pairwise(rows))


def test_an_angle_is_drawn_with_its_chance_and_floor(ax):
    table = small_analysis().subspaces
    population.plot_subspaces(table, ax=ax)
    rows = table.query("epoch == 'hold' and reference == 'move' and metric == 'smallest_angle'")
    np.testing.assert_allclose(
        [line.get_ydata() for line in ax.lines], rows[["value", "chance", "floor"]].T
    )
