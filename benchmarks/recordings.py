"""The public recordings, split as docs/accuracy.md describes. They are in ``NEO_DECODERS_DATA``."""

import os
from pathlib import Path

import numpy as np
import quantities as pq
from scipy.io import loadmat

import neo_decoders as nd

CENTRE = np.array([-0.0155, -0.3014])  # m: the point that the center-out targets are relative to


def _variables(name: str) -> dict[str, np.ndarray]:
    folder = os.environ.get("NEO_DECODERS_DATA")
    if not folder:
        raise SystemExit("Set NEO_DECODERS_DATA to the folder of recordings; see docs/data.md.")
    return loadmat(Path(folder) / name)


def pinball() -> tuple[nd.Binned, nd.Binned]:
    """The training and test files of Wu et al. (2002), with velocity derived from position."""
    train, test = (_variables(f"pinball/midterm_{part}.mat") for part in ("train", "test"))
    return tuple(
        nd.Binned.from_arrays(file["rate"], bin_size="70 ms", position=file["kin"][:, :2] * pq.cm)
        for file in (train, test)
    )


def _center_out(file: dict[str, np.ndarray], **more: np.ndarray) -> nd.Binned:
    return nd.Binned.from_arrays(
        np.ascontiguousarray(file["spikes"].T),
        bin_size="50 ms",
        position=file["handPos"][:2].T * pq.m,
        velocity=file["handVel"][:2].T * pq.m / pq.s,
        **more,
    )


def center_out() -> tuple[nd.Binned, nd.Binned]:
    """Stevenson et al. (2011): the first 12,428 bins, and the rest."""
    return _center_out(_variables("center-out/StevensonV2.mat")).split(0.8)


def center_out_reaches() -> nd.Binned:
    """The same recording, its first 179 outward reaches as trials, with model-labelled epochs."""
    file = _variables("center-out/StevensonV2.mat")
    starts = file["startBins"].ravel()[:179].astype(int) - 1
    outer = np.linalg.norm(file["target"][:2], axis=0) > 0.05
    goes_off = np.flatnonzero(outer[:-1] & ~outer[1:]) + 1
    trials = np.column_stack([starts, goes_off[np.searchsorted(goes_off, starts, side="right")]])
    targets = (file["targets"][:2, :179].T + CENTRE) * pq.m
    return nd.label_epochs(_center_out(file, trials=trials, targets=targets), window=3 * pq.cm)
