import numpy as np
from numpy.testing import assert_array_equal

import neo_decoders as nd
from neo_decoders.core.validation import N_FOLDS, Folds
from support.linear import recording


def folds_with_copies(n_old, n_new):
    """As in a recalibration: old bins, then the new ones three times."""
    training = nd.get_decoder("trajectory_kalman")._begin_fit(recording(n_old + 3 * n_new))
    training.originals = np.r_[:n_old, np.tile(n_old + np.arange(n_new), 3)]
    return Folds(training)


def test_a_recalibration_validates_on_the_new_bins_and_holds_their_copies_out_too():
    folds = folds_with_copies(300, 500)
    assert (folds.index[:300] == N_FOLDS).all()
    assert_array_equal(folds.index[300:], np.tile(np.arange(5).repeat(100), 3))
    assert_array_equal(np.flatnonzero(folds.scored), np.arange(300, 800))


def test_with_few_new_bins_the_old_ones_are_validated_on_too():
    folds = folds_with_copies(450, 50)
    assert folds.scored[1:500].all()
    assert not folds.kept(N_FOLDS - 1)[450:].any()
