import numpy as np
import pytest
import quantities as pq
from matplotlib.figure import Figure
from scipy.stats import binned_statistic_2d

import neo_decoders as nd
from neo_decoders.analysis import rate_maps

RANDOM = np.random.default_rng(0)
POSITION, COUNTS = RANDOM.normal(size=(500, 2)), RANDOM.poisson(2, size=(500, 2))
DATA = nd.Binned.from_arrays(COUNTS, bin_size="50 ms", position=POSITION * pq.cm)


@pytest.mark.parametrize("data", [DATA, DATA.replace(counts=COUNTS * 20 * pq.Hz)])
def test_a_map_is_the_mean_rate_in_each_cell_from_counts_or_rates(data):
    table = rate_maps(data, n_cells=6, lag="100 ms").query("unit_id == '1'")
    expected = binned_statistic_2d(*POSITION[2:].T, COUNTS[:-2, 1] * 20, bins=6).statistic
    np.testing.assert_allclose(table["rate"].to_numpy().reshape(6, 6), expected)
    assert table["n_bins"].sum() == 498


def test_the_cells_of_an_angle_span_a_whole_turn_and_are_drawn_as_a_curve():
    data = DATA.replace(behaviour={"heading": RANDOM.uniform(0, 360, 500) * pq.deg})
    table = rate_maps(data, "heading", n_cells=4)
    ax = nd.plots.plot_rate_map(table, "0", ax=Figure().subplots())
    assert ax.lines[0].get_xdata().tolist() == [45, 135, 225, 315]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("heading (°)", "rate (Hz)")


def test_seldom_visited_cells_stay_blank():
    table = rate_maps(DATA, n_cells=6)
    ax = nd.plots.plot_rate_map(table, "0", ax=Figure().subplots())
    assert ax.collections[0].get_array().count() == len(
        table.query("unit_id == '0' and n_bins > 2")
    )
