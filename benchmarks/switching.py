"""`switching_kalman`: its speed against filterpy's IMMEstimator, and its accuracy on real data.

Run ``python benchmarks/switching.py``; the accuracy tables need ``NEO_DECODERS_DATA``. It exits
with status 1 if a target is missed. ``--speed`` leaves the tables out.
"""

import os
import sys
import warnings

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

import neo_decoders as nd
import recordings
from timing import fastest, machine, once, wandering

LEAST_SPEEDUP = 500
WORST_MSE, MEAN_MSE = 5.6, 5.39  # cm²
N_UNITS, N_BINS, PEER_BINS = 192, 10_000, 50
PAPER = {
    "per_mode": ("tuning", "noise"),
    "n_modes": 2,
    "n_models": 1,
    "tuning_prior": 0,
    "noise_prior": 0,
    "transform": "sqrt",
}


def run_filterpy(fit: nd.Decoder, counts: np.ndarray) -> np.ndarray:
    """The fitted model's states by filterpy, for a model whose modes have their own H and Q."""
    filters = []
    for tuning, noise in zip(fit.tuning_[0], fit.noise_[0], strict=True):
        one = KalmanFilter(dim_x=tuning.shape[1], dim_z=len(tuning))
        one.x, one.P = np.zeros(tuning.shape[1]), fit.state_covariance_.copy()
        one.F, one.Q, one.H, one.R = (
            fit.transition_[0, 0],
            fit.transition_noise_[0, 0],
            tuning,
            noise,
        )
        filters.append(one)
    peer, states = IMMEstimator(filters, fit.mode_bins_[0], fit.mode_transitions_[0]), []
    for row in counts - fit.baseline_[0, 0] - fit.tuning_[0, 0] @ fit.state_mean_:
        peer.update(row)
        states.append(peer.x + fit.state_mean_)
        peer.predict()
    return np.array(states)


def speed() -> bool:
    data, two_modes = wandering(N_BINS, N_UNITS), {"n_modes": 2, "n_models": 1}
    variants = {
        "2 modes, each with its own Q": two_modes | {"per_mode": ("tuning", "noise")},
        "2 modes that share Q": two_modes,
    }
    fits = {
        name: nd.get_decoder("switching_kalman", **params).fit(data)
        for name, params in variants.items()
    }
    same, counts = next(iter(fits.values())), data.counts[:PEER_BINS]
    gap = run_filterpy(same, counts)[:, :2] - same.decode(data[:PEER_BINS]).position.magnitude
    peer = fastest(lambda: run_filterpy(same, counts), repeats=3) / PEER_BINS
    print(f"{N_UNITS} units, 6 states, {machine()}")
    print(f"{'filterpy IMMEstimator, 2 modes':32}{peer * 1e6:10.1f} µs a bin", end="")
    print(f"   (positions within {np.abs(gap).max() / data.position.magnitude.std():.1%} of an SD)")
    ratios = []
    for name, fit in fits.items():
        ours = fastest(lambda fit=fit: fit.decode(data)) / N_BINS
        ratios.append(peer / ours)
        print(f"{name:32}{ours * 1e6:10.1f} µs a bin {ratios[-1]:8.0f}×")
    default = nd.get_decoder("switching_kalman")
    fitting, decoding = once(lambda: default.fit(data)), once(lambda: default.decode(data))
    print(f"{'default: 12 models of 6 modes':32}{decoding / N_BINS * 1e6:10.1f} µs a bin", end="")
    print(f"   (fitted on {N_BINS:,} bins in {fitting:.1f} s)")
    return min(ratios) >= LEAST_SPEEDUP


def whole_scores(decoder: nd.Decoder, train: nd.Binned, test: nd.Binned) -> dict:
    table = nd.score(decoder.fit(train).decode(test), test)
    return table[table["axis"] == "all"].set_index(["variable", "metric"])["value"].to_dict()


def pinball() -> bool:
    train, test = recordings.pinball()
    print("\nPinball, lag 140 ms: position MSE in cm² by random_state, their mean, 95% coverage")
    plain = whole_scores(nd.get_decoder("kalman", lag="140 ms"), train, test)
    print(f"{'kalman':14}{plain['position', 'mse']:7.2f}  {plain['position', 'coverage']:.2f}")
    errors = {}
    for name, params in {
        "default": {},
        "one model": {"n_models": 1},
        "the paper's": PAPER | {"n_components": 39},
    }.items():
        seeded = ({"lag": "140 ms", "random_state": seed} | params for seed in range(5))
        found = [
            whole_scores(nd.get_decoder("switching_kalman", **each), train, test) for each in seeded
        ]
        errors[name] = np.array([each["position", "mse"] for each in found])
        coverage = np.mean([each["position", "coverage"] for each in found])
        cells = "".join(f"{value:7.2f}" for value in [*errors[name], errors[name].mean()])
        print(f"{name:14}{cells}  {coverage:.2f}")
    seconds = once(lambda: nd.get_decoder("switching_kalman").fit(train))
    print(f"The default fit takes {seconds:.1f} s.")
    return errors["default"].max() <= WORST_MSE and errors["default"].mean() <= MEAN_MSE


def center_out() -> bool:
    train, test = recordings.center_out()
    print("\nCenter-out, lag 100 ms: R² of position and velocity")
    r2 = []
    for name in ("kalman", "switching_kalman"):
        found = whole_scores(nd.get_decoder(name, lag="100 ms"), train, test)
        r2.append(np.array([found["position", "r2"], found["velocity", "r2"]]))
        print(f"{name:18}{r2[-1][0]:7.3f}{r2[-1][1]:7.3f}")
    return bool((r2[1] >= r2[0]).all())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # silent units
    accuracy = os.environ.get("NEO_DECODERS_DATA") and "--speed" not in sys.argv
    met = [speed(), *([pinball(), center_out()] if accuracy else [])]
    sys.exit(0 if all(met) else 1)
