"""The tables of docs/accuracy.md: decoders with their defaults on the public recordings.

NEO_DECODERS_DATA=folder python benchmarks/accuracy.py [--parts suite,tasks,...] [decoder ...]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd

import neo_decoders as nd
import recordings
from timing import machine, once

WIDER = ("kalman", "linear_filter", "trajectory_kalman", "gru", "auto")


def make(name: str) -> nd.Decoder:
    """With its defaults, but `kalman` finds its lag."""
    return nd.get_decoder(name, **({"lag": "auto"} if name == "kalman" else {}))


def scores(decoder: nd.Decoder, test: nd.Binned) -> pd.Series:
    """By metric and variable."""
    table = nd.score(decoder.decode(test), test).query("axis == 'all'")
    return table.set_index(["metric", "variable"])["value"]


def show(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(title: str, *cells: str) -> None:
    print(f"\n### {title}\n")
    show(*cells)
    print("|---" * len(cells) + "|")


def median_step(decoder: nd.Decoder, test: nd.Binned) -> float:
    stream = decoder.stream()
    return np.median([once(partial(stream.step, counts)) for counts in test.counts[:500]])


def timed_row(name: str, train: nd.Binned, test: nd.Binned) -> None:
    decoder = nd.get_decoder(name)
    quick = {"max_steps": 5} if "max_steps" in decoder.get_params() else {}
    decoder.clone().set_params(**quick).fit(train[:300]).decode(test[:10])  # compiles and imports
    began = time.process_time()
    decoder.fit(train)
    fit, found = time.process_time() - began, scores(decoder, test)
    mse = found["mse", "position"] * test.position.units.rescale("cm").item() ** 2
    covered = [found.get(("coverage", variable)) for variable in ("position", "velocity")]
    show(
        f"`{name}`",
        f"{mse:,.2f}" if mse < 100 else f"{mse:,.0f}",
        f"{found['r2', 'position']:.3f}" if found["r2", "position"] > 0 else "< 0",
        f"{found['r2', 'velocity']:.3f}",
        " / ".join("–" if share is None else f"{share:.1%}" for share in covered),
        f"{fit:.2g}" if fit < 10 else f"{fit:.0f}",
        f"{1e6 * min(median_step(decoder, test) for _ in range(5)):,.0f}",
    )


def every_decoder(title: str, load: Callable[[], recordings.Split], names: list[str]) -> None:
    accuracy = "MSE (cm²)", "R² position", "R² velocity", "Coverage"
    header(title, "Decoder", *accuracy, "Fit (s)", "Step (µs)")
    train, test = load()
    for name in names or nd.list_decoders():
        timed_row(name, train, test)


def wider_suite(names: list[str]) -> None:
    names = names or [name for name in WIDER if name in nd.list_decoders()]
    header("Seven recordings", "Recording", *quoted(names), f"Coverage of `{names[-1]}`")
    rows = []
    for title, load in recordings.SUITE.items():
        train, test = load()
        variable, found = (
            next(iter(test.variables)),
            [scores(make(n).fit(train), test) for n in names],
        )
        rows.append([each["r2", variable] for each in found])
        covered = found[-1].get(("coverage", variable))
        show(title, *(f"{r2:.3f}" for r2 in rows[-1]), "–" if covered is None else f"{covered:.1%}")
    show("Mean", *(f"{r2:.3f}" for r2 in np.mean(rows, axis=0)), "")


def other_tasks(names: list[str]) -> None:
    names = names or ["trajectory_kalman", "auto"]
    header("Other tasks", "Task", "Score", *quoted(names))
    tasks = {
        "Force and muscles together": (partial(recordings.force_emg, "force", "emg"), "r2"),
        "Head direction": (recordings.head_direction, "angular_error"),
        "Unseen targets": (recordings.unseen_targets, "r2"),
    }
    for title, (load, metric) in tasks.items():
        train, test = load()
        found = [scores(make(name).fit(train), test) for name in names]
        for variable in test.variables:
            cells = (
                f"{each[metric, variable]:.3g} ({each['coverage', variable]:.0%})" for each in found
            )
            show(title, f"{metric} of {variable}", *cells)


def seeds(names: list[str]) -> None:
    train, test = recordings.pinball()
    for name in names or ["auto"]:
        fits = (nd.get_decoder(name, random_state=seed).fit(train) for seed in range(5))
        errors = [scores(each, test)["mse", "position"] for each in fits]
        each = ", ".join(f"{mse:.2f}" for mse in errors)
        print(f"\n`{name}` on pinball, MSE by seed: {each}; mean {np.mean(errors):.2f}")


def quoted(names: Iterable[str]) -> list[str]:
    return [f"`{name}`" for name in names]


PARTS = {
    "suite": wider_suite,
    "tasks": other_tasks,
    "pinball": partial(every_decoder, "Pinball", recordings.pinball),
    "center-out": partial(every_decoder, "Center-out", recordings.center_out),
    "seeds": seeds,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoders", nargs="*", help="by default, those of the docs' tables")
    parser.add_argument("--parts", type=lambda text: text.split(","), default=[*PARTS])
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"unknown parts {sorted(unknown)}; choose from {','.join(PARTS)}")
    warnings.simplefilter("ignore", UserWarning)  # every fit names the same silent units
    print(machine())
    for part in given.parts:
        PARTS[part](given.decoders)


if __name__ == "__main__":
    main()
