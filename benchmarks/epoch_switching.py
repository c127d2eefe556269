"""One velocity Kalman filter against `epoch_kalman`, on the center-out reaches.

Run ``python benchmarks/epoch_switching.py`` with ``NEO_DECODERS_DATA`` set. It exits with status 1
if a target is missed. The lag is 100 ms, the 10 folds are of whole trials, each trial starts from
its true state, and only bins inside trials are scored. The one model is fitted to those too.
"""

import sys
import warnings

import numpy as np

import neo_decoders as nd
import recordings
from neo_decoders.analysis import epoch_accuracy, epoch_confusion, epoch_metrics
from neo_decoders.analysis.epochs import ONE_MODEL, decode_folds, join_folds
from neo_decoders.evaluation.scoring import without_truth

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


def held_out_scores(
    name: str, decoder: nd.Decoder, data: nd.Binned, first_trial: int = 0
) -> dict[str, float]:
    """Each epoch's d-ratio, the velocity R², the epochs' accuracy and its majority rate."""
    decoded = join_folds(
        decode_folds({name: decoder}, data, n_folds=10, initial="true")[name], data
    )
    earlier = np.arange(len(data)) < data.trials[first_trial, 0]
    data = without_truth(data.replace(epochs=np.where(earlier, "", data.epochs)), earlier)
    metrics = epoch_metrics(decoded, data).query("variable == 'velocity'")
    values = metrics.set_index(["metric", "epoch"])["value"]
    scores = {epoch: values["d_ratio", epoch] for epoch in EPOCHS} | {"r2": values["r2", "all"]}
    if decoded.mode_names:
        found = epoch_accuracy(epoch_confusion(decoded, data).query("epoch != 'unlabelled'"))
        scores |= {"right": found["accuracy"], "commonest": found["majority_rate"]}
    return scores


def report(name: str, scores: dict[str, float]) -> dict[str, float]:
    print(f"{name:40}" + "".join(f"{value:11.3f}" for value in scores.values()))
    return scores


def main() -> int:
    warnings.simplefilter("ignore", UserWarning)  # silent units, and the two dial-in bins
    data = recordings.center_out_reaches()
    headings = (*EPOCHS, "R²", "right", "commonest")
    print(f"{'d-ratio':>60}\n{'':40}" + "".join(f"{name:>11}" for name in headings))
    for name in (ONE_MODEL, "one model, also between the trials"):
        report(name, held_out_scores(name, nd.get_decoder("velocity_kalman", lag="100 ms"), data))
    found = {
        name: report(
            name,
            held_out_scores(name, nd.get_decoder("epoch_kalman", lag="100 ms", **params), data),
        )
        for name, params in VARIANTS.items()
    }
    default = nd.get_decoder("epoch_kalman", lag="100 ms")
    report("inferred, the last 89 reaches", held_out_scores("", default, data, first_trial=90))
    print()
    for name, errors in default.fit(data).fit_errors_.items():
        bins = default.epoch_bins_[name]
        print(f"{name:12}{bins:7} bins  W {errors['W']:.3f}  Q {errors['Q']:.0f} s²/m²")
    labelled, inferred = found["true labels (upper bound)"], found["inferred"]
    met = 0.85 <= labelled["hold"] <= 1.15 and inferred["hold"] <= 1.35 and inferred["r2"] >= 0.81
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
