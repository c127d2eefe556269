"""How well a decoder does in each epoch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis import selection
from neo_decoders.analysis.circular import angle_between
from neo_decoders.analysis.selection import UNLABELLED
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import VARIABLES, Decoded
from neo_decoders.data.units import in_unit
from neo_decoders.errors import check_choice
from neo_decoders.evaluation.metrics import correlation, r2

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["decoder", "epoch", "variable", "metric", "value", "unit", "n_bins", "used_truth"]
_FEWEST_BINS = 10


def epoch_metrics(decoded: Decoded, data: Any) -> pd.DataFrame:
    """Score an estimate in each epoch of the labelled recording that it was decoded from.

    - ``d_ratio``: Σ |decoded velocity| / Σ |true velocity|. It is 1 for a cursor that travels as
      far as the hand, and above 1 for one that jitters. It is the metric to trust in a hold.
    - ``correlation`` and ``r2`` of position and of velocity: the mean over the axes, or NaN
      for an epoch of under ten bins.
    - ``direction_error``: the mean of `direction_errors`, where there are targets.

    Returns
    -------
    A row for each ``epoch``, ``variable`` and ``metric``, with its ``value``, ``unit``, ``n_bins``,
    ``decoder`` and ``used_truth``. Beside the labels there are ``"move"``, ``"unlabelled"`` and
    ``"all"``, which is every bin inside a trial.
    """
    import pandas as pd

    binned = _matching(decoded, data)
    pairs = {}
    for variable in VARIABLES:
        estimate, truth = getattr(decoded, variable), getattr(binned, variable)
        if truth is not None:
            pairs[variable] = estimate.magnitude, in_unit(truth, estimate, f"The true {variable}")
    if not pairs:
        raise ValueError("The data has no movement to score against. Give it a position.")
    aimed = binned.targets is not None and binned.position is not None
    errors = _to_target(decoded, binned, "decoded") if aimed else np.full(len(binned), np.nan)
    rows = []
    for label, mask in _masks(binned):
        scores = [row for name, pair in pairs.items() for row in _scores(name, *pair, mask)]
        if len(known := errors[mask & np.isfinite(errors)]):
            scores.append(("velocity", "direction_error", known.mean(), "deg", len(known)))
        rows += [(decoded.decoder, label, *score, decoded.used_truth) for score in scores]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _scores(
    variable: str, estimate: np.ndarray, truth: np.ndarray, mask: np.ndarray
) -> Iterator[tuple[str, str, float, str, int]]:
    usable = mask & np.isfinite(estimate - truth).all(axis=1)
    estimate, truth = estimate[usable], truth[usable]
    if variable == "velocity":
        decoded, real = (np.linalg.norm(each, axis=1).sum() for each in (estimate, truth))
        yield variable, "d_ratio", decoded / real if real > 0 else np.nan, "", len(truth)
    for metric in (correlation, r2):
        by_axis = metric(estimate, truth, None) if len(truth) >= _FEWEST_BINS else np.empty(0)
        defined = by_axis[np.isfinite(by_axis)]
        yield variable, metric.__name__, defined.mean() if len(defined) else np.nan, "", len(truth)


def direction_errors(decoded: Decoded, data: Any, *, origin: str = "decoded") -> pd.DataFrame:
    """In each bin, the angle between the decoded velocity and the line to the trial's target.

    Chance is 90°. The line starts at the ``"decoded"`` position, which is only meaningful after
    ``initial="true"`` if it is integrated from velocity, or at the ``"true"`` one.

    Returns
    -------
    A row for each ``bin`` that has such an angle, with its ``trial``, ``epoch``, ``value``,
    ``unit``, ``decoder`` and ``used_truth``.
    """
    import pandas as pd

    check_choice("origin", origin, ("decoded", "true"))
    binned = _matching(decoded, data)
    if binned.targets is None or binned.position is None:
        raise ValueError(
            "The recording has no targets, or no position, so there is no direction to a target. "
            "Give it both, or use score's angular_error, which compares with the hand."
        )
    errors = _to_target(decoded, binned, origin)
    bins = np.flatnonzero(np.isfinite(errors))
    columns = {
        "decoder": decoded.decoder,
        "bin": bins,
        "trial": selection.trial_numbers(binned)[bins],
        "epoch": _named(binned.epochs[bins]),
        "value": errors[bins],
        "unit": "deg",
        "used_truth": decoded.used_truth,
    }
    return pd.DataFrame(columns)


def epoch_confusion(decoded: Decoded, data: Any) -> pd.DataFrame:
    """How often a switching decoder's likeliest mode was each one, in each true epoch.

    Returns
    -------
    A row for each true ``epoch`` and ``inferred`` mode, with its ``n_bins``, its ``fraction`` of
    the true epoch, ``decoder`` and ``used_truth``.
    """
    import pandas as pd

    binned = _matching(decoded, data)
    if decoded.mode_probabilities is None:
        raise ValueError(
            f"{decoded.decoder or 'This decoder'} infers no epochs. Decode with epoch_kalman."
        )
    known = np.isfinite(decoded.mode_probabilities).all(axis=1)
    modes, rows = _named(np.array(decoded.mode_names)).tolist(), []
    likeliest = decoded.mode_probabilities.argmax(axis=1)
    for label in dict.fromkeys([*selection.present(binned.epochs), UNLABELLED]):
        chosen = likeliest[known & selection.in_epoch(binned.epochs, label)]
        for mode, count in zip(modes, np.bincount(chosen, minlength=len(modes)), strict=True):
            if len(chosen):
                row = (label, mode, count, count / len(chosen))
                rows.append((decoded.decoder, *row, decoded.used_truth))
    columns = ["decoder", "epoch", "inferred", "n_bins", "fraction", "used_truth"]
    return pd.DataFrame(rows, columns=columns)


def _matching(decoded: Decoded, data: Any) -> Binned:
    if not isinstance(decoded, Decoded):
        raise ValueError(
            f"The first argument is a {type(decoded).__name__}. Give the result of "
            "decoder.decode(data) first, and the labelled data second."
        )
    binned = selection.labelled(data, decoded.bin_size)
    shape = decoded.velocity.shape
    found = (len(binned), shape[1]) if binned.velocity is None else binned.velocity.shape
    if found != shape:
        raise ValueError(
            f"The estimate has shape {shape} and the data {found}. Give the same data that was "
            "decoded."
        )
    return binned


def _named(labels: np.ndarray) -> np.ndarray:
    return np.where(labels == "", UNLABELLED, labels)


def _masks(data: Binned) -> Iterator[tuple[str, np.ndarray]]:
    for label in dict.fromkeys([*selection.present(data.epochs, with_move=True), UNLABELLED]):
        if label != "all" and (mask := selection.in_epoch(data.epochs, label)).any():
            yield label, mask
    yield "all", selection.trial_numbers(data) >= 0


def _to_target(decoded: Decoded, data: Binned, origin: str) -> np.ndarray:
    """(bins,) degrees, NaN where there is no target."""
    targets = in_unit(data.targets, decoded.position, "targets")
    aims = np.vstack([targets, np.full(targets.shape[1], np.nan)])[selection.trial_numbers(data)]
    start = decoded.position if origin == "decoded" else data.position
    line = aims - in_unit(start, decoded.position, "position")
    return angle_between(decoded.velocity.magnitude, line)
