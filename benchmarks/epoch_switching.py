"""One velocity Kalman filter against `epoch_kalman`, on the center-out reaches.

Run ``python benchmarks/epoch_switching.py`` with ``NEO_DECODERS_DATA`` set. It exits with status 1
if a target is missed. The lag is 100 ms, the 10 folds are of whole trials, each trial starts from
its true state, and only bins inside trials are scored.
"""

import sys
import warnings

import numpy as np

import neo_decoders as nd
import recordings
from neo_decoders.evaluation.experiment import run_experiment

EPOCHS = ("slow-move", "fast-move", "hold")
VARIANTS = {
    "true labels (upper bound)": {"switch": "labels"},
    "inferred": {},
    "soft": {"switch": "soft"},
    "inferred, n_phases=1": {"n_phases": 1},
    "inferred, steady state": {"steady_state": True},
    "inferred, hold: position": {"state_by_epoch": {"hold": "position"}},
    "inferred, hold: and position": {"state_by_epoch": {"hold": "position,velocity"}},
    "inferred, hold: all three": {"state_by_epoch": {"hold": "position,velocity,acceleration"}},
    "inferred, all: and position": {"state": "position,velocity"},
}


def held_out_scores(decoder: nd.Decoder, data: nd.Binned, first_trial: int = 0) -> dict[str, float]:
    """Each epoch's d-ratio, the velocity R², and the share of bins whose epoch is named rightly."""
    run = run_experiment([decoder], data, n_folds=10, initial="true", survive=False)
    folds = [each.decoded for each in run.outcomes[""][decoder.name].results]
    scored = (data.epochs != "") & (np.arange(len(data)) >= data.trials[first_trial, 0])
    decoded = np.concatenate([each.velocity.magnitude for each in folds])[scored]
    true, labels = data.velocity.magnitude[scored], data.epochs[scored]
    speeds = np.linalg.norm([decoded, true], axis=2)
    scores = {name: np.divide(*speeds[:, labels == name].sum(axis=1)) for name in EPOCHS}
    scores["r2"] = 1 - np.mean(((decoded - true) ** 2).mean(axis=0) / true.var(axis=0))
    if folds[0].mode_names:
        named = [np.take(each.mode_names, each.mode_probabilities.argmax(axis=1)) for each in folds]
        scores["right"] = np.mean(np.concatenate(named)[scored] == labels)
    return scores


def report(name: str, scores: dict[str, float]) -> dict[str, float]:
    print(f"{name:40}" + "".join(f"{value:11.3f}" for value in scores.values()))
    return scores


def main() -> int:
    warnings.simplefilter("ignore", UserWarning)  # silent units, and the two dial-in bins
    data = recordings.center_out_reaches()
    print(f"{'d-ratio':>60}\n{'':40}" + "".join(f"{name:>11}" for name in (*EPOCHS, "R²", "right")))
    report("one model", held_out_scores(nd.get_decoder("velocity_kalman", lag="100 ms"), data))
    found = {
        name: report(
            name, held_out_scores(nd.get_decoder("epoch_kalman", lag="100 ms", **params), data)
        )
        for name, params in VARIANTS.items()
    }
    default = nd.get_decoder("epoch_kalman", lag="100 ms")
    report("inferred, the last 89 reaches", held_out_scores(default, data, first_trial=90))
    print()
    for name, errors in default.fit(data).fit_errors_.items():
        bins = default.epoch_bins_[name]
        print(f"{name:12}{bins:7} bins  W {errors['W']:.3f}  Q {errors['Q']:.0f} s²/m²")
    labelled, inferred = found["true labels (upper bound)"], found["inferred"]
    met = 0.85 <= labelled["hold"] <= 1.15 and inferred["hold"] <= 1.35 and inferred["r2"] >= 0.81
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
