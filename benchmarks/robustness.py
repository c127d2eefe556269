"""The default decoders on other kinds of recording: the table in docs/methods/beyond-the-papers.md.

    python benchmarks/robustness.py [words in a case's name ...]

The real cases are made from the center-out recording's training part alone: fitted on its first
300 s, and scored on the next 100 s.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import neo_decoders as nd
import recordings

DECODERS = ("kalman", "linear_filter", "trajectory_kalman", "phase_switching", "auto")

Split = tuple[nd.Binned, nd.Binned]


def rebuilt(data: nd.Binned, **changes: object) -> nd.Binned:
    parts = {name: getattr(data, name) for name in ("counts", "bin_size", "position", "velocity")}
    return nd.Binned.from_arrays(**(parts | changes))


def wider_bins(data: nd.Binned, factor: int) -> nd.Binned:
    return rebuilt(
        data,
        counts=data.counts.reshape(-1, factor, data.counts.shape[1]).sum(axis=1),
        bin_size=data.bin_size * factor,
        position=data.position[factor - 1 :: factor],
        velocity=data.velocity.reshape(-1, factor, 2).mean(axis=1),
    )


def with_still_axis(data: nd.Binned) -> nd.Binned:
    position, velocity = (
        np.column_stack([signal.magnitude, np.full(len(data), level)]) * signal.units
        for signal, level in ((data.position, 0.1), (data.velocity, 0.0))
    )
    return rebuilt(data, position=position, velocity=velocity)


def with_changed_units(data: nd.Binned) -> nd.Binned:
    """Four units lose 70% of their spikes, and four gain 10 spikes a second that mean nothing."""
    rng, counts = np.random.default_rng(0), data.counts.astype(int)
    losing, gaining = rng.choice(counts.shape[1], (2, 4), replace=False)
    counts[:, losing] = rng.binomial(counts[:, losing], 0.3)
    counts[:, gaining] += rng.poisson(10 * float(data.bin_size), (len(data), 4))
    return rebuilt(data, counts=counts)


def real_cases() -> Iterator[tuple[str, Split]]:
    whole = recordings.center_out()[0]
    train, test = whole[:6000], whole[6000:8000]
    variants: dict[str, Callable[[nd.Binned], nd.Binned]] = {
        "as recorded": rebuilt,
        "separate trials of 1 s": lambda data: rebuilt(data, lengths=[20] * (len(data) // 20)),
        "200 ms bins": lambda data: wider_bins(data, 4),
        "every 16th unit": lambda data: rebuilt(data, counts=data.counts[:, ::16]),
        "1 dimension": lambda data: rebuilt(
            data, position=data.position[:, :1], velocity=data.velocity[:, :1]
        ),
        "a constant third axis": with_still_axis,
        "velocity only": lambda data: rebuilt(data, position=None),
    }
    for name, change in variants.items():
        yield f"Center-out, {name}", (change(train), change(test))
    yield "Center-out, 60 s of training", (train[-1200:], test)
    yield "Center-out, 15 s of training", (train[-300:], test)
    yield "Center-out, 8 units change rate", (rebuilt(train), with_changed_units(test))


def simulated_cases() -> Iterator[tuple[str, Split]]:
    tasks = {
        "pinball, 10 ms bins": (nd.simulation.pinball, {"bin_size": "10 ms"}),
        "center-out, 20 ms bins": (nd.simulation.center_out, {"bin_size": "20 ms"}),
        "pinball, 3 dimensions": (nd.simulation.pinball, {"n_dims": 3}),
        "pursuit": (nd.simulation.pursuit, {}),
    }
    for name, (task, options) in tasks.items():
        options = {"n_units": 42, "duration": "300 s", "bin_size": "50 ms"} | options
        yield f"Simulated {name}", nd.bin_block(task(**options), options["bin_size"]).split(0.75)


def cell(name: str, train: nd.Binned, test: nd.Binned) -> str:
    """R² of position and of velocity, and for the calibrated decoders the coverage of each."""
    scores = nd.score(nd.get_decoder(name).fit(train).decode(test), test)
    overall = scores[scores.axis == "all"]
    r2, coverage = (overall[overall.metric == metric].value for metric in ("r2", "coverage"))
    text = " / ".join(f"{value:.2f}" for value in r2)
    if name in DECODERS[2:]:
        text += f" ({', '.join(f'{100 * value:.0f}' for value in coverage)})"
    return text


def main(words: list[str]) -> None:
    warnings.filterwarnings("ignore", ".*units")
    print("| Recording |", " | ".join(f"`{name}`" for name in DECODERS), "|")
    print("|---" * (len(DECODERS) + 1) + "|")
    for cases in (real_cases, simulated_cases):
        for case, split in cases():
            if not words or any(word in case for word in words):
                cells = " | ".join(cell(name, *split) for name in DECODERS)
                print(f"| {case} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
