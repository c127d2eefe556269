"""One model against epoch switching and auto in the simulated closed loop.

Run: python benchmarks/closed_loop.py [--seeds 8] [--auto-seeds 3]
"""

import argparse
import warnings
from collections.abc import Iterator

import pandas as pd

import neo_decoders as nd
from neo_decoders.progress import track
from neo_decoders.simulation import center_out, closed_loop

POPULATIONS = {"hold turned by 30°": "30 deg", "same in all epochs": None}
LAG = "105 ms"  # the whole number of 15 ms bins nearest to the simulated 100 ms


def runs(population: str, seed: int, n_units: int, names: list[str]) -> Iterator[dict[str, object]]:
    """Fit each decoder on 504 hand-controlled trials, then give the user 64 trials with it."""
    angle = POPULATIONS[population]
    block = center_out(n_units=n_units, angle=angle, bin_size="15 ms", random_state=seed)
    data = nd.label_epochs(nd.bin_block(block), window="2.5 cm", hold="500 ms")
    decoders = {"one model": nd.get_decoder("velocity_kalman", lag=LAG)} | {
        switch: nd.get_decoder("epoch_kalman", switch=switch, lag=LAG)
        for switch in ("inferred", "soft", "labels")
    }
    decoders["auto"] = nd.get_decoder("auto")
    for name in names:
        result = closed_loop(decoders[name].fit(data), block, random_state=1000 + seed)
        minutes = result.trials["duration"].sum() / 60
        yield {
            "units": f"{n_units}, {population}",
            "decoder": f"{name} (upper bound)" if result.used_truth else name,
            "seed": seed,
            "success (%)": 100 * result.success_rate,
            "time to target (s)": float(result.time_to_target),
            "dial-in (s)": float(result.dial_in_time),
            "targets a minute": result.trials["success"].sum() / minutes,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--auto-seeds", type=int, default=3, help="for auto, which has 96 units")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", ".*dial-in")  # the hand seldom dials in
    contests = [
        (given.seeds, 192, ["one model", "inferred", "soft", "labels"]),
        (given.auto_seeds, 96, ["one model", "inferred", "auto"]),
    ]
    cases = [
        (population, seed, n_units, names)
        for n_seeds, n_units, names in contests
        for population in POPULATIONS
        for seed in range(n_seeds)
    ]
    table = pd.DataFrame(row for case in track(cases, "Populations") for row in runs(*case))
    table = table.set_index(["units", "decoder", "seed"])
    print("Simulated. Mean ± standard deviation over the seeds.\n")
    print("| units | decoder |", " | ".join(table.columns), "| seeds faster than one model |")
    print("|---" * (len(table.columns) + 3) + "|")
    rates = table["targets a minute"].sort_index()
    for (units, decoder), rows in table.groupby(["units", "decoder"], sort=False):
        cells = [
            f"{column.mean():.{digits}f} ± {column.std():.{digits}f}"
            for (_, column), digits in zip(rows.items(), (0, 2, 2, 1), strict=True)
        ]
        wins = (rates[units, decoder] > rates[units, "one model"]).sum()
        cells.append("" if decoder == "one model" else f"{wins} of {len(rows)}")
        print(f"| {units} | {decoder} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
