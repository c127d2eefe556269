"""The public recordings, split as docs/accuracy.md describes. They are in ``NEO_DECODERS_DATA``."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import quantities as pq
from scipy.io import loadmat

import neo_decoders as nd

CENTRE = np.array([-0.0155, -0.3014])  # m: the point that the center-out targets are relative to


Split = tuple[nd.Binned, nd.Binned]


def _path(name: str) -> Path:
    folder = os.environ.get("NEO_DECODERS_DATA")
    if not folder:
        raise SystemExit("Set NEO_DECODERS_DATA to the folder of recordings; see docs/data.md.")
    return Path(folder) / name


def _variables(name: str) -> dict[str, Any]:
    return loadmat(_path(name), simplify_cells=True)


def pinball() -> Split:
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


def center_out() -> Split:
    """Stevenson et al. (2011): the first 12,428 bins, and the rest."""
    return _center_out(_variables("center-out/StevensonV2.mat")).split(0.8)


def center_out_reaches() -> nd.Binned:
    """The same recording, its first 179 outward reaches as trials, labelled by `label_epochs`."""
    file = _variables("center-out/StevensonV2.mat")
    starts = file["startBins"].ravel()[:179].astype(int) - 1
    outer = np.linalg.norm(file["target"][:2], axis=0) > 0.05
    goes_off = np.flatnonzero(outer[:-1] & ~outer[1:]) + 1
    trials = np.column_stack([starts, goes_off[np.searchsorted(goes_off, starts, side="right")]])
    targets = (file["targets"][:2, :179].T + CENTRE) * pq.m
    return nd.label_epochs(_center_out(file, trials=trials, targets=targets), window=3 * pq.cm)


def unseen_targets(held_out: tuple[int, ...] = (45, 180)) -> Split:
    """Center-out's reaches, each with its return: those in other directions, and those in these."""
    file = _variables("center-out/StevensonV2.mat")
    starts, (x, y) = file["startBins"].astype(int) - 1, file["targets"][:2, :-1]
    unseen = np.isin(np.round(np.degrees(np.arctan2(y, x)) / 45) % 8 * 45, held_out)
    whole, spans = _center_out(file), np.column_stack([starts[:-1], starts[1:]])

    def reaches(chosen: np.ndarray) -> nd.Binned:
        bins = np.concatenate([np.arange(*span) for span in spans[chosen]])
        return nd.Binned.from_arrays(
            whole.counts[bins],
            bin_size="50 ms",
            position=whole.position[bins],
            velocity=whole.velocity[bins],
            lengths=np.diff(spans[chosen]).ravel(),
        )

    return reaches(~unseen), reaches(unseen)


def _miller(file: dict[str, Any], **behaviour: Any) -> nd.Binned:
    counts = np.round(file["spikeratedata"] * 0.05)
    return nd.Binned.from_arrays(counts, bin_size="50 ms", **behaviour)


def _wrist_day() -> dict[str, Any]:
    return _variables("wrist-days/Spike_08-20-12_WF_001.mat")["binnedData"]


def wrist_cursor() -> Split:
    file = _wrist_day()
    return _miller(file, position=file["cursorposbin"] * pq.cm).split(0.8)


def wrist_days() -> list[nd.Binned]:
    """All ten days with their cursor, in order. 20 August is the fourth."""
    paths = sorted(_path("wrist-days").glob("*.mat"))
    files = [_variables(f"wrist-days/{path.name}")["binnedData"] for path in paths]
    return [_miller(file, position=file["cursorposbin"] * pq.cm) for file in files]


def wrist_muscles() -> nd.Binned:
    """The same day, whole, with its 14 muscles."""
    file = _wrist_day()
    return _miller(file, behaviour={"emg": file["emgdatabin"]})


def force_emg(*names: str) -> Split:
    """With the variables "force", "emg" or both."""
    file = _variables("force-emg/Jango_20141203_default_offline_data.mat")["train_data"]
    recorded = {"force": file["forcedatabin"] * pq.N, "emg": file["emgdatabin"] * pq.mV}
    return _miller(file, behaviour={name: recorded[name] for name in names}).split(0.8)


def fingers() -> Split:
    """The training batches end to end, and the test part."""
    file = _variables("fingers/fingers_2021-04-12.mat")
    train = [np.hstack(file[name]).T for name in ("bY_train", "bX_train")]
    return tuple(
        nd.Binned.from_arrays(power, bin_size="32 ms", position=state[:, :2], kind="features")
        for power, state in (train, (file["Y_test"], file["X_test"]))
    )


def four_directions() -> Split:
    return tuple(
        nd.Binned.from_arrays(
            _variables(f"four-directions/{part}/NeuralData1.mat")["NeuralData"].T,
            bin_size="100 ms",
            position=_variables(f"four-directions/{part}/KinData1.mat")["KinData"].T,
        )
        for part in ("train", "test")
    )


def place_cells() -> Split:
    file = _variables("place-cells/PlaceCellDataAnimal1.mat")
    edges = np.arange(0, file["time"][-1], 0.1)
    counts = np.column_stack([np.histogram(n["spikeTimes"], edges)[0] for n in file["neuron"]])
    position = np.column_stack([np.interp(edges[1:] - 0.05, file["time"], file[x]) for x in "xy"])
    return nd.Binned.from_arrays(counts, bin_size="100 ms", position=position).split(0.8)


def ecog_force() -> Split:
    """Without the first 11 rows, in which the features' own normalisation has not settled."""
    rows = pd.read_csv(_path("ecog-force/features.csv"), index_col=0).to_numpy()[11:]
    force = {"force": rows[:, -1:]}
    return nd.Binned.from_arrays(rows[:, :-2], bin_size="100 ms", behaviour=force).split(0.8)


def head_direction() -> Split:
    """The waking rows end to end, five to a bin, with the circular mean of their angles."""
    file = _variables("head-direction/dataHD.mat")
    n_bins = len(file["Qrun"]) // 5
    counts = file["Qrun"][: 5 * n_bins].reshape(n_bins, 5, -1).sum(axis=1)
    angle = np.angle(np.exp(1j * file["angRun"][: 5 * n_bins, 1]).reshape(-1, 5).sum(axis=1))
    heading = {"heading": angle[:, None] * pq.rad}
    return nd.Binned.from_arrays(counts, bin_size="50 ms", behaviour=heading).split(0.8)


SUITE: dict[str, Callable[[], Split]] = {
    "Wrist cursor": wrist_cursor,
    "Wrist force": lambda: force_emg("force"),
    "Six muscles": lambda: force_emg("emg"),
    "Fingers": fingers,
    "Four directions": four_directions,
    "Place cells": place_cells,
    "Grip force from ECoG": ecog_force,
}
"""The wider suite. Each is scored on its first variable."""
