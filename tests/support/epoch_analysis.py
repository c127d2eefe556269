"""One small epoch analysis, shared by the tests of its tables and of its figures."""

import warnings
from functools import cache

from neo_decoders.analysis import epoch_analysis
from neo_decoders.simulation import center_out


@cache
def small_analysis():
    block = center_out(n_units=48, n_trials=96, bin_size="50 ms")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*dial-in")
        return epoch_analysis(block, window="2.5 cm", lag="100 ms", n_folds=3, n_components=4)
