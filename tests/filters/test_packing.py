import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from neo_decoders.filters.packing import pack


def test_packing_keeps_counts_exactly_and_other_values_closely():
    random = np.random.default_rng(0)
    values = np.column_stack([random.poisson(9, 500), random.normal(1e6, 1e-3, 500), np.zeros(500)])
    values[7] = np.nan
    back = pack(values, np.arange(3), spiking=True).unpacked()
    assert_array_equal(back[:, [0, 2]], values[:, [0, 2]])
    assert_allclose(back[:, 1], values[:, 1], rtol=0, atol=3e-5)


def test_a_features_scale_does_not_change_its_rounding():
    values = np.random.default_rng(0).normal(size=(500, 1)) * [1, 3, 1e-7]
    codes = pack(values, np.arange(3), spiking=False).codes
    assert (codes == codes[:, :1]).all()
