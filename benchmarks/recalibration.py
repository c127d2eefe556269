"""Recalibration in the simulated closed loop, under drift and channel loss.

    python benchmarks/recalibration.py

A decoder is fitted on hand-controlled reaches. The units then change, and the simulated user does
one block of trials, from which the decoder may be recalibrated. The next block is scored.
"""

import warnings

import numpy as np

import neo_decoders as nd
import timing  # noqa: F401 (one thread)
from neo_decoders.simulation import ClosedLoopResult, center_out, closed_loop

SEEDS = range(5)
N_TRIALS = 48
CHANGES = {
    "none": {},
    "baselines drift by 20%": {"baseline_drift": 0.2},
    "baselines drift by 40%": {"baseline_drift": 0.4},
    "tuning turns by 60°": {"tuning_drift": "60 deg"},
    "a quarter of the channels die": {"channel_loss": 0.25},
    "half of the channels die": {"channel_loss": 0.5},
}
REMEDIES = ("no remedy", "baseline tracking", "recalibrate on the cursor", "recalibrate with ReFIT")


def run(change: dict[str, object], seed: int) -> list[ClosedLoopResult]:
    """The second block under each remedy."""
    reaches = center_out(n_units=96, n_trials=120, angle=None, bin_size="50 ms", random_state=seed)

    def fitted(**params: str) -> nd.Decoder:
        return nd.get_decoder("velocity_kalman", **params).fit(reaches)

    first = closed_loop(fitted(), reaches, n_trials=N_TRIALS, random_state=seed, **change).block
    decoders = [
        fitted(),
        fitted(baseline_half_life="20 s"),
        fitted().recalibrate(first, half_life="30 s"),
        fitted().recalibrate(nd.estimate_intention(first, window="2.5 cm"), half_life="30 s"),
    ]
    return [closed_loop(d, first, n_trials=N_TRIALS, random_state=100 + seed) for d in decoders]


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    print(f"| Change | {' | '.join(REMEDIES)} |\n|---|---|---|---|---|")
    for name, change in CHANGES.items():
        cells = []
        for results in zip(*(run(change, seed) for seed in SEEDS), strict=True):
            success = np.mean([result.success_rate for result in results])
            duration = np.mean([result.trials["duration"].mean() for result in results])
            cells.append(f"{success:.0%}, {duration:.2f} s")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
