"""Every installed decoder, with its defaults, on both public recordings: the docs' table.

NEO_DECODERS_DATA=folder python benchmarks/accuracy.py [decoder ...]
"""

import sys
import warnings

import numpy as np

import neo_decoders as nd
from recordings import center_out, pinball
from timing import machine, once

HEADER = (
    "| Decoder | MSE (cm²) | R² position | R² velocity | Coverage | Fit (s) | Step (µs) |\n"
    "|---|---|---|---|---|---|---|"
)


def row(name: str, train: nd.Binned, test: nd.Binned) -> str:
    decoder = nd.get_decoder(name)
    decoder.fit(train[:300]).decode(test[:10])  # so that compiling and importing are not timed
    fit = once(lambda: decoder.fit(train))
    table = nd.score(decoder.decode(test), test).query("axis == 'all'")
    scores = table.set_index(["metric", "variable"])["value"]
    stream = decoder.stream()
    step = np.median([once(lambda: stream.step(counts)) for counts in test.counts[:500]])  # noqa: B023
    mse = scores["mse", "position"] * test.position.units.rescale("cm").item() ** 2
    covered = [scores.get(("coverage", variable)) for variable in ("position", "velocity")]
    cells = [
        f"`{name}`",
        f"{mse:,.2f}" if mse < 100 else f"{mse:,.0f}",
        f"{scores['r2', 'position']:.3f}" if scores["r2", "position"] > 0 else "< 0",
        f"{scores['r2', 'velocity']:.3f}",
        " / ".join("–" if share is None else f"{share:.0%}" for share in covered),
        f"{fit:.2f}" if fit < 1 else f"{fit:.1f}",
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


if __name__ == "__main__":
    main()
