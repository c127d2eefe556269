"""A simulated recording of a hand, a force, three muscles and a heading."""

import numpy as np
import quantities as pq
from scipy.ndimage import gaussian_filter1d

import neo_decoders as nd

MUSCLES = ("FCR", "ECU", "=EDC")


def many_variables(n_bins=1500, n_units=40, names=("position", "force", "emg", "heading")):
    """Poisson units that are tuned to all of `names`, in 50 ms bins."""
    rng = np.random.default_rng(0)
    paths = gaussian_filter1d(rng.normal(size=(n_bins, 8)), 6, axis=0)
    paths /= paths.std(axis=0)
    heading = np.cumsum(0.25 * paths[:, 7]) % (2 * np.pi)
    values = {
        "position": 4 * paths[:, :2] * pq.cm,
        "force": (300 + 50 * paths[:, 2:4]) * pq.N,
        "emg": (2 + paths[:, 4:7]) * [1e-3, 5e-3, 2e-2] * pq.mV,
        "heading": heading * pq.rad,
    }
    drives = {
        "position": np.c_[paths[:, :2], 8 * np.gradient(paths[:, :2], axis=0)],
        "force": paths[:, 2:4],
        "emg": paths[:, 4:7],
        "heading": 1.4 * np.c_[np.cos(heading), np.sin(heading)],
    }
    drive = np.hstack([drives[name] for name in names])
    rates = 6 + drive @ rng.normal(0, 2 / np.sqrt(drive.shape[1]), (drive.shape[1], n_units))
    return nd.Binned.from_arrays(
        rng.poisson(rates.clip(0.05)),
        bin_size="50 ms",
        behaviour={name: values[name] for name in names},
        channel_names={"emg": MUSCLES} if "emg" in names else None,
    )


def explained(decoded, data, name):
    """R², by its definition, averaged over the channels."""
    truth = data.values(name)
    error = (decoded.values(name) - truth).rescale(truth.units).magnitude
    return 1 - np.mean(np.nanmean(error**2, axis=0) / np.nanvar(truth.magnitude, axis=0))


def angle_errors(estimate, truth):
    """In degrees, the short way round."""
    return np.degrees(np.angle(np.exp(1j * (estimate - truth).rescale(pq.rad).magnitude)))
