"""Decoded results made from plain arithmetic, so that they are the same on every machine."""

import numpy as np
import quantities as pq
from numpy.testing import assert_array_equal

from neo_decoders.data.decoded import Decoded

LABELS = ["hold", "hold", "", "=1+1", "=1+1", "décélère", "007", "007", "a, b", "", "hold", "NA"]


def example(dims=2, **changes):
    """Twelve bins in two stretches, with every part that a result can have."""
    ramp = np.arange(12.0 * dims).reshape(12, dims)
    matrices = (np.eye(dims) + 1 / 7) * np.array([3.0, 2.0, 1.0])[:, None, None]
    first = np.arange(12) / 11
    parts = {
        "bin_size": 0.07 * pq.s,
        "lengths": np.array([8, 4]),
        "starts": [1.5, 10.0] * pq.s,
        "trials": np.array([[1, 4], [4, 8], [8, 11]]),
        "epochs": np.array(LABELS),
        "position": (ramp / 3 - 2) * pq.cm,
        "velocity": (5 - ramp / 7) * pq.cm / pq.s,
        "covariances": {"position": matrices, "velocity": matrices * 9},
        "covariance_index": np.array([0, 1, 2, 2, 2, 2, 2, 2, 0, 1, 2, 2]),
        "mode_probabilities": np.column_stack([first, 1 - first]),
        "mode_names": ("move", "@hold (still)"),
        "decoder": "epoch_kalman",
        "used_truth": "true start, true labels (upper bound)",
    }
    return Decoded(**(parts | changes))


def with_behaviour(**changes):
    """`example`, with everything that version 2 added."""
    ramp = np.arange(24.0).reshape(12, 2)
    plain = example(1)
    parts = {
        "acceleration": ramp[:, :1] / 9 * pq.cm / pq.s**2,
        "behaviour": {"emg": ramp / 11 * pq.mV, "head angle": (ramp[:, :1] * 15 - 180) * pq.deg},
        "channel_names": {
            "position": ("lever",),
            "velocity": ("lever",),
            "emg": ("biceps (long)", "=triceps"),
        },
        "wraps_at": {"head angle": -180.0},
        "targets": [[1.5], [np.nan], [-2]] * pq.cm,
        "covariances": {
            "position": plain.covariances["position"],
            "acceleration": plain.covariances["velocity"],
            "emg": example().covariances["position"],
        },
        "smoothed": True,
        "seen_in_training": True,
    }
    return example(1, **parts | changes)


def assert_same(found, expected):
    """Every number is the same to the last bit, and every unit and text is the same."""
    texts = ("decoder", "used_truth", "mode_names", "smoothed", "seen_in_training", "integrated")
    for name in texts:
        assert getattr(found, name) == getattr(expected, name), name
    assert list(found.variables.values()) == list(expected.variables.values())
    assert found.covariances.keys() == expected.covariances.keys()
    names = ("bin_size", "lengths", "starts", "times", "trials", "epochs", "position", "velocity")
    names += ("acceleration", "targets", "mode_probabilities")
    pairs = {name: (getattr(found, name), getattr(expected, name)) for name in names}
    for name, values in expected.behaviour.items():
        pairs[f"behaviour {name}"] = found.behaviour[name], values
    for name in expected.covariances:
        pairs[f"{name} covariance"] = found.covariance(name), expected.covariance(name)
    for name, (left, right) in pairs.items():
        assert getattr(left, "dimensionality", 0) == getattr(right, "dimensionality", 0), name
        assert np.shape(left) == np.shape(right), name
        assert_array_equal(np.asarray(left), np.asarray(right), err_msg=name)
