"""The poor-sorting experiment of Wu et al. (2004), over many draws, on the center-out reaches.

Run ``python benchmarks/poor_sorting.py [DRAWS]`` with ``NEO_DECODERS_DATA`` set. As in the paper,
each draw takes 25 units and merges 0, 5, 10 and 12 pairs of them; one model of two modes meets the
Kalman filter on each trial's position error, from the true start, in 7 folds. The units come from
those that fire at 1 Hz or more, and the data is cut down to the reaches, as the paper's was.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import neo_decoders as nd
import recordings
from neo_decoders.analysis import compare_sorting
from neo_decoders.data.binned import take

N_PAIRS = (0, 5, 10, 12)
METHODS = {
    "plain": {"per_mode": ("tuning", "noise"), "tuning_prior": 0, "noise_prior": 0},
    "default priors": {},
}


def active_reaches() -> nd.Binned:
    data = recordings.center_out_reaches()
    active = data.counts.mean(axis=0) / float(data.bin_size) >= 1
    data = data.replace(counts=data.counts[:, active], unit_ids=np.array(data.unit_ids)[active])
    return take(data, data.trials.tolist())


def summarise(table: pd.DataFrame) -> None:
    table = table.assign(
        better=(table["p_value"] < 0.05) & (table["win_share"] > 0.5),
        worse=(table["p_value"] < 0.05) & (table["win_share"] < 0.5),
    )
    groups = table.groupby("n_pairs")
    summary = (
        groups["win_share"].agg(["mean", "min", "max"]).join(groups[["better", "worse"]].sum())
    )
    shares = table.pivot(index="draw", columns="n_pairs", values="win_share")
    rise = shares[N_PAIRS[-1]] - shares[0]
    print(summary.round(3).to_string())
    print(
        f"From 0 to {N_PAIRS[-1]} pairs the share rose in {(rise > 0).sum()} of {len(rise)} draws, "
        f"by {rise.mean():+.3f} ± {rise.sem():.3f} (mean ± standard error).\n"
    )


def main(n_draws: int = 20) -> None:
    warnings.simplefilter("ignore", UserWarning)
    shared = {"lag": "100 ms"}
    decoders = {"kalman": nd.get_decoder("kalman", **shared)} | {
        name: nd.get_decoder("switching_kalman", n_modes=2, n_models=1, **shared, **params)
        for name, params in METHODS.items()
    }
    options = {"n_units": 25, "n_draws": n_draws, "n_folds": 7, "initial": "true"}
    table = compare_sorting(active_reaches(), N_PAIRS, decoders=decoders, **options)
    for name in METHODS:
        print(f"Share of trials won against kalman, {name}; draws better and worse at p < 0.05:")
        summarise(table[(table["decoder"] == name) & (table["against"] == "kalman")])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
