"""A recording with one of everything, and a check that two recordings have the same bins."""

import numpy as np
import quantities as pq
from numpy.testing import assert_allclose

import neo_decoders as nd
from neo_decoders.data.binned import take


def rich_recording(kind="rates"):
    """Two stretches with a gap between them, trials, labels, muscles, an angle and a NaN."""
    rng, times = np.random.default_rng(0), np.arange(130) * 0.05
    counts = rng.poisson(2, (130, 3)) * 1.0
    counts[7, 1] = np.nan
    whole = nd.Binned.from_arrays(
        {"counts": counts, "rates": counts * 0.7 * pq.Hz, "features": (counts - 1) * pq.uV**2}[
            kind
        ],
        bin_size="50 ms",
        unit_ids=["ch1#0", "b", "7"],
        position=np.c_[np.sin(times), np.cos(times)] * pq.m,
        behaviour={
            "emg": rng.random((130, 2)) * pq.mV,
            "heading": (times * 100 % 360 - 180) * pq.deg,
            "force": times * pq.N,
        },
        channel_names={"emg": ["FCR", "=ECU"]},
        lengths=[60, 10, 60],
        trials=[(2, 30), (30, 60), (80, 100)],
        targets=[[1, 2], [3, 4], [5, 6]],
        epochs=np.repeat(["", "move", "hold"], [10, 80, 40]),
    )
    return take(whole, [(0, 60), (70, 130)])


def assert_same_bins(found, expected, but=(), atol=1e-6):
    """Compare everything but the named parts."""
    for part in sorted({"unit_ids", "kind", "variables"} - set(but)):
        assert getattr(found, part) == getattr(expected, part), part
    assert found.features.unit == expected.features.unit
    assert "epochs" in but or found.epochs.tolist() == expected.epochs.tolist()
    for part in sorted({"lengths", "bin_size", "times", "counts", "trials", "targets"} - set(but)):
        ours, theirs = (np.asarray(getattr(each, part), dtype=float) for each in (found, expected))
        assert_allclose(ours, theirs, rtol=1e-6, atol=atol, err_msg=part)
    for name, variable in expected.variables.items():
        values = found.values(name).rescale(variable.units).magnitude
        truth = expected.values(name).magnitude
        assert_allclose(variable.difference(values, truth), truth * 0, atol=atol, err_msg=name)
        assert np.array_equal(np.isnan(values), np.isnan(truth)), name
