"""How often `sign_test` tells a decoder from its equal, and from one that is truly better.

Run: python benchmarks/false_positives.py

The first table is for made-up differences with a known dependence. With NEO_DECODERS_DATA set, the
second is for the center-out reaches: each spike goes to one of two copies at random, and the same
decoder is cross-validated on both.
"""

import os
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import neo_decoders as nd
import recordings

N_MADE_UP, N_REAL, N_UNITS = 400, 40, 48
RANDOM = np.random.default_rng(0)


def lasting(memory: float, length: int) -> np.ndarray:
    """Noise of variance 1 that keeps the share `memory` of itself from one trial to the next."""
    noise = lfilter([1], [1, -memory], RANDOM.normal(size=length + 300))[300:]
    return noise * np.sqrt(1 - memory**2)


KINDS = {
    "independent": lambda n: lasting(0, n),
    "correlation 0.6": lambda n: lasting(0.6, n),
    "random walk": lambda n: RANDOM.normal(size=n).cumsum(),
    "slow drift under noise": lambda n: lasting(0, n) + 0.5 * lasting(0.95, n),
    "real difference of 0.5 SD": lambda n: lasting(0, n) + 0.5,
    "real difference of 1 SD": lambda n: lasting(0, n) + 1,
}


def tested(differences: np.ndarray) -> pd.Series:
    first = pd.DataFrame({"decoder": "a", "trial": range(len(differences)), "value": differences})
    table = pd.concat([first, first.assign(decoder="b", value=0.0)])
    table = table.assign(metric="mse", variable="position", axis="all", used_truth="")
    return nd.sign_test(table).iloc[0]


def report(name: str, results: list[pd.Series]) -> None:
    tests = pd.DataFrame(results)
    missed = (tests["difference_low"] > 0) | (tests["difference_high"] < 0)
    shares = (tests["p_value"] < 0.05).mean(), tests["p_value"].isna().mean(), missed.mean()
    print(f"{name:44}" + "".join(f"{share:18.1%}" for share in shares))


def real_reaches() -> None:
    data = recordings.center_out_reaches()
    counts = data.counts[:, np.argsort(data.counts.sum(axis=0))[-N_UNITS:]]
    decoders = [nd.get_decoder(name, lag="100 ms") for name in ("kalman", "velocity_kalman")]
    for decoder in decoders:
        results = []
        for _ in range(N_REAL):
            half = RANDOM.binomial(counts, 0.5)
            copies = {"a": half, "b": counts - half}
            tables = [
                nd.compare(
                    {label: decoder},
                    data.replace(counts=own, unit_ids=None),
                    metrics="mse",
                    per_trial=True,
                )
                for label, own in copies.items()
            ]
            results.append(nd.sign_test(pd.concat(tables)).iloc[0])
        report(f"center-out, {decoder.name}", results)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(f"{'':44}{'p < 0.05':>18}{'no p-value':>18}{'interval misses 0':>18}")
    for kind, draw in KINDS.items():
        for n_trials in (40, 150):
            report(f"{kind}, {n_trials} trials", [tested(draw(n_trials)) for _ in range(N_MADE_UP)])
    if os.environ.get("NEO_DECODERS_DATA"):
        real_reaches()
