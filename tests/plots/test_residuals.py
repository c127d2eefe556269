import numpy as np
import pytest
from matplotlib.figure import Figure

import neo_decoders as nd
from support.linear import recording
from support.notes import refuses

TRAIN, TEST = recording(400).split(0.8)
DECODED = nd.get_decoder("kalman").fit(TRAIN).decode(TEST)


def test_the_truth_less_the_estimate_is_drawn_in_a_band_round_zero():
    _, ax = nd.plots.plot_residuals(DECODED, TEST, axes=Figure().subplots(2))
    np.testing.assert_allclose(
        ax.lines[1].get_ydata(), (TEST.position - DECODED.position).magnitude[:, 1]
    )
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    widest = 1.959964 * DECODED.std().magnitude[:, 1].max()
    assert (band.min(), band.max()) == pytest.approx((-widest, widest))


def test_residuals_need_the_truth():
    with refuses("data"):
        nd.plots.plot_residuals(DECODED, None)
