"""Every installed decoder, with its defaults, on both public recordings: the docs' table.

NEO_DECODERS_DATA=folder python benchmarks/accuracy.py [decoder ...]
"""

import sys
import warnings
from functools import partial

import numpy as np

import neo_decoders as nd
from recordings import center_out, pinball
from timing import machine, once

HEADER = (
    "| Decoder | MSE (cm²) | R² position | R² velocity | Coverage | Fit (s) | Step (µs) |\n"
    "|---|---|---|---|---|---|---|"
)


def median_step(decoder: nd.Decoder, test: nd.Binned) -> float:
    stream = decoder.stream()
    return np.median([once(partial(stream.step, counts)) for counts in test.counts[:500]])


def row(name: str, train: nd.Binned, test: nd.Binned) -> str:
    decoder = nd.get_decoder(name)
    decoder.fit(train[:300]).decode(test[:10])  # so that compiling and importing are not timed
    fit = once(lambda: decoder.fit(train))
    table = nd.score(decoder.decode(test), test).query("axis == 'all'")
    scores = table.set_index(["metric", "variable"])["value"]
    step = min(median_step(decoder, test) for _ in range(5))
    mse = scores["mse", "position"] * test.position.units.rescale("cm").item() ** 2
    covered = [scores.get(("coverage", variable)) for variable in ("position", "velocity")]
    cells = [
        f"`{name}`",
        f"{mse:,.2f}" if mse < 100 else f"{mse:,.0f}",
        f"{scores['r2', 'position']:.3f}" if scores["r2", "position"] > 0 else "< 0",
        f"{scores['r2', 'velocity']:.3f}",
        " / ".join("–" if share is None else f"{share:.1%}" for share in covered),
        f"{fit:.2g}" if fit < 10 else f"{fit:.0f}",
        f"{1e6 * step:,.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # every fit names the same silent units
    print(machine())
    for title, recording in (("Pinball", pinball), ("Center-out", center_out)):
        print(f"\n### {title}\n\n{HEADER}")
        train, test = recording()
        for name in sys.argv[1:] or nd.list_decoders():
            print(row(name, train, test), flush=True)
    train, test = pinball()
    seeds = {f"random_state={n}": nd.get_decoder("auto", random_state=n) for n in range(5)}
    errors = nd.compare(seeds, train, test=test, metrics=["mse"]).query("variable == 'position'")
    print("\n`auto` on pinball, by seed:", ", ".join(f"{mse:.2f}" for mse in errors["value"]))


if __name__ == "__main__":
    main()
