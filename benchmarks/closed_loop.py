"""One model against epoch switching in the simulated closed loop. Nothing here is real data.

Run: python benchmarks/closed_loop.py [--seeds 8]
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


def runs(population: str, seed: int) -> Iterator[dict[str, object]]:
    """Fit each decoder on 504 hand-controlled trials, then give the user 64 trials with it."""
    block = center_out(angle=POPULATIONS[population], bin_size="15 ms", random_state=seed)
    data = nd.label_epochs(nd.bin_block(block), window="2.5 cm", hold="500 ms")
    decoders = {"one model": nd.get_decoder("velocity_kalman", lag=LAG)} | {
        switch: nd.get_decoder("epoch_kalman", switch=switch, lag=LAG)
        for switch in ("inferred", "soft", "labels")
    }
    for name, decoder in decoders.items():
        result = closed_loop(decoder.fit(data), block, random_state=1000 + seed)
        minutes = result.trials["duration"].sum() / 60
        yield {
            "units": population,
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
    seeds = range(parser.parse_args().seeds)
    warnings.filterwarnings("ignore", ".*dial-in")  # the hand seldom dials in
    cases = [(population, seed) for population in POPULATIONS for seed in seeds]
    table = pd.DataFrame(row for case in track(cases, "Populations") for row in runs(*case))
    table = table.set_index(["units", "decoder", "seed"])
    print(f"Simulated. Mean ± standard deviation over {len(seeds)} seeds.\n")
    print("| units | decoder |", " | ".join(table.columns), "| seeds faster than one model |")
    print("|---" * (len(table.columns) + 3) + "|")
    rates = table["targets a minute"].sort_index()
    for (units, decoder), rows in table.groupby(["units", "decoder"], sort=False):
        cells = [
            f"{column.mean():.{digits}f} ± {column.std():.{digits}f}"
            for (_, column), digits in zip(rows.items(), (0, 2, 2, 1), strict=True)
        ]
        wins = (rates[units, decoder] > rates[units, "one model"]).sum()
        cells.append("" if decoder == "one model" else f"{wins} of {len(seeds)}")
        print(f"| {units} | {decoder} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
