"""The README's figure: ``NEO_DECODERS_DATA=folder python benchmarks/figure.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import neo_decoders as nd
from recordings import center_out


def main() -> None:
    train, test = (
        part.replace(position=part.position.rescale("cm"), velocity=part.velocity)
        for part in center_out()
    )
    figure, axes = plt.subplots(
        2, 2, figsize=(11, 4.2), sharex=True, sharey="row", layout="constrained"
    )
    for name, column in zip(("kalman", "auto"), axes.T, strict=True):
        decoder = nd.get_decoder(name, **({"lag": "100 ms"} if name == "kalman" else {}))
        nd.plots.plot_traces(decoder.fit(train).decode(test), test, duration="30 s", axes=column)
    for ax in axes[:, 1]:
        ax.set_ylabel("")
    figure.savefig(Path(__file__).parents[1] / "docs" / "decoded.png", dpi=120)


if __name__ == "__main__":
    main()
