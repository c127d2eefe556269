"""How the time to fit and to decode grows with the number of channels that are decoded.

NEO_DECODERS_DATA=folder python benchmarks/outputs.py [decoder ...]
"""

import sys
import time
import warnings

import numpy as np

import neo_decoders as nd
from recordings import wrist_muscles
from timing import machine

N_BINS = 6000
N_OUTPUTS = (2, 4, 11, 16, 32)


def with_outputs(data: nd.Binned, n_outputs: int) -> nd.Binned:
    """The wrist's first muscles. Past its 14, they come again, half a second later each time."""
    emg = data.behaviour["emg"].magnitude
    channels = np.hstack([np.roll(emg, shift, axis=0) for shift in (0, 10, 20)])[:, :n_outputs]
    return nd.Binned.from_arrays(data.counts, bin_size="50 ms", behaviour={"emg": channels})


def cost(name: str, data: nd.Binned) -> tuple[float, float]:
    """The processor's seconds to fit, and to decode as many bins."""
    began = time.process_time()
    decoder = nd.get_decoder(name).fit(data)
    fitted = time.process_time()
    decoder.decode(data)
    return fitted - began, time.process_time() - fitted


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    data = wrist_muscles()[:N_BINS]
    print(f"{machine()}. Seconds to fit + to decode, and their sum against that of 2 outputs.\n")
    print("| Decoder |", " | ".join(f"{n} outputs" for n in N_OUTPUTS), "|")
    print("|---" * (len(N_OUTPUTS) + 1) + "|")
    for name in sys.argv[1:] or ("trajectory_kalman", "auto"):
        cost(name, with_outputs(data[:300], 2))  # compiles
        costs = [cost(name, with_outputs(data, n)) for n in N_OUTPUTS]
        cells = (f"{a:.2g} + {b:.2g} ({(a + b) / sum(costs[0]):.1f}×)" for a, b in costs)
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
