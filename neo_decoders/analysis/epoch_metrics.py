"""How well a decoder does in each epoch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders import notes
from neo_decoders.analysis.activity import (
    FEWEST_BINS,
    UNLABELLED,
    in_epoch,
    labelled,
    labels_in,
    named,
    trial_numbers,
    with_notes,
)
from neo_decoders.analysis.reaches import note_returns, outward_trials
from neo_decoders.analysis.tuning import angle_between
from neo_decoders.data.binned import Binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.epoch_rules import target_paths, trials_reach_targets
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import in_unit
from neo_decoders.evaluation.scoring import (
    FLAGS,
    Pair,
    choose_metrics,
    flags,
    matched_channels,
    measure,
    pairs,
    without_outages,
)
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, listing, spell_call

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["decoder", "epoch", "variable", "metric", "value", "unit", "n_bins", "used_truth"]
_COLUMNS += [*FLAGS, "note"]
_FEWEST_TO_CORRELATE = 10  # bins, by hand; with fewer, r and R² are mostly noise
_Score = tuple[str, str, float, str, int]
"""A variable, a metric, and its value, unit and number of bins."""

TOO_LITTLE, WORSE_THAN_CHANCE = "too little data", "worse than chance"


def epoch_metrics(decoded: Decoded, data: Any) -> pd.DataFrame:
    """Score an estimate in each epoch of the labelled recording that it was decoded from.

    - ``d_ratio``: the length of the decoded path over that of the true one. It is 1 for a cursor
      that travels as far as the hand, and above 1 for one that jitters. It is the metric to trust
      in a hold. Its rows are under the variable velocity, as are those of the next two.
    - ``speed_ratio``: Σ |decoded velocity| / Σ |true velocity|. It differs from the d-ratio for a
      decoder whose position is not the sum of its velocity.
    - ``direction_error``: the mean of `direction_errors`, where the trials reach their targets.
    - ``correlation`` and ``r2`` of each variable: the mean over its channels, or NaN for an epoch
      of under ten bins.

    Returns
    -------
    A row for each ``epoch``, ``variable`` and ``metric``, with its ``value``, ``unit``, ``n_bins``,
    ``decoder`` and the flags of `score`. Beside the labels there are ``"move"``, ``"unlabelled"``
    and ``"all"``, which is every bin inside a trial. ``note`` marks a score from under 50 bins, and
    a direction error that is worse than chance.
    """
    import pandas as pd

    binned = _matching(decoded, data)
    with notes.collect("analyse") as made:
        rows = _metric_rows(decoded, without_outages(binned))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return with_notes(table, decoded.notes, binned.notes, made)


def _metric_rows(decoded: Decoded, binned: Binned) -> list[tuple[Any, ...]]:
    paired = {pair.variable.name: pair for pair in pairs(decoded, binned)}
    travel, errors = _path_lengths(paired, decoded, binned), np.full(len(binned), np.nan)
    if "velocity" in paired and (paths := target_paths(binned)):
        if trials_reach_targets(paths):
            errors = _to_target(decoded, binned, "decoded")
        else:
            message = "There is no direction error: most trials never come near their targets."
            notes.note("left out", "direction_error", message)
    rows = []
    for label, mask in _masks(binned):
        scores = [row for pair in paired.values() for row in _accuracy(pair, mask)]
        scores += [_ratio(metric, lengths, mask) for metric, lengths in travel.items()]
        if len(known := errors[mask & np.isfinite(errors)]):
            scores.append(("velocity", "direction_error", known.mean(), "deg", len(known)))
        rows += [
            (decoded.decoder, label, *score, *flags(decoded).values(), _caveat(score))
            for score in scores
        ]
    return rows


def _accuracy(pair: Pair, mask: np.ndarray) -> Iterator[_Score]:
    part = pair.take(np.flatnonzero(mask & pair.known))
    flat, n_bins = part.nearly_flat(), len(part.truth)
    for metric in choose_metrics(["correlation", "r2"]):
        value = (
            list(measure(metric, part, flat))[-1][1] if n_bins >= _FEWEST_TO_CORRELATE else np.nan
        )
        yield pair.variable.name, metric.name, value, "", n_bins


def _path_lengths(
    paired: dict[str, Pair], decoded: Decoded, data: Binned
) -> dict[str, list[np.ndarray]]:
    """For each ratio, the (bins,) decoded and true lengths that it sums.

    A jump to a new stretch, or back to the true start of a trial, is no part of a path.
    """
    if "velocity" not in paired:
        return {}
    speeds = steps = [np.linalg.norm(each, axis=1) for each in paired["velocity"][1:3]]
    if (position := paired.get("position")) is not None:
        jumps = spans(data.lengths)[:, 0]
        if decoded.used_true_start:
            jumps = np.r_[jumps, data.trials[:, 0]]
        changes = (position.variable.difference(x, np.roll(x, 1, axis=0)) for x in position[1:3])
        steps = [np.linalg.norm(change, axis=1) for change in changes]
        steps[0][jumps] = np.nan
    return {"d_ratio": steps, "speed_ratio": speeds}


def _ratio(metric: str, lengths: list[np.ndarray], mask: np.ndarray) -> _Score:
    decoded, true = lengths
    usable = mask & np.isfinite(decoded + true)
    ratio = decoded[usable].sum() / total if (total := true[usable].sum()) > 0 else np.nan
    return "velocity", metric, ratio, "", int(usable.sum())


def _caveat(score: _Score) -> str:
    _, metric, value, _, n_bins = score
    if n_bins < FEWEST_BINS:
        return TOO_LITTLE
    return WORSE_THAN_CHANCE if metric == "direction_error" and value > 90 else ""


def direction_errors(decoded: Decoded, data: Any, *, origin: str = "decoded") -> pd.DataFrame:
    """In each bin, the angle between the decoded velocity and the line to the trial's target.

    Chance is 90°. The line starts at the ``"decoded"`` position, which is only meaningful after
    ``initial="true"`` if it is integrated from velocity, or at the ``"true"`` one. In a trial that
    goes on to return from its target, the return is left out.

    Returns
    -------
    A row for each ``bin`` that has such an angle, with its ``trial``, ``epoch``, ``value``,
    ``unit``, ``decoder`` and the flags of `score`.
    """
    import pandas as pd

    check_choice("origin", origin, ("decoded", "true"))
    binned = _matching(decoded, data)
    if binned.targets is None or binned.position is None:
        raise InputError(
            "The recording has no targets, or no position, so there is no direction to a target. "
            "Give it both, or use score's angular_error, which compares with the hand."
        )
    with notes.collect("analyse") as made:
        if (paths := target_paths(binned)) and not trials_reach_targets(paths):
            notes.warn(
                "questioned",
                "unreached_targets",
                "Most trials never come near their targets, so directions to them mean little. "
                "Check that position and targets have one origin: "
                f"{spell_call('propose_labelling')} finds an offset.",
            )
        errors = _to_target(decoded, binned, origin)
    bins = np.flatnonzero(np.isfinite(errors))
    columns = {
        "decoder": decoded.decoder,
        "bin": bins,
        "trial": trial_numbers(binned)[bins],
        "epoch": named(binned.epochs[bins]),
        "value": errors[bins],
        "unit": "deg",
    }
    table = pd.DataFrame(columns | flags(decoded))
    return with_notes(table, decoded.notes, binned.notes, made)


def epoch_confusion(decoded: Decoded, data: Any) -> pd.DataFrame:
    """How often a switching decoder's likeliest mode was each one, in each true epoch.

    Returns
    -------
    A row for each true ``epoch`` and ``inferred`` mode, with its ``n_bins``, its ``fraction`` of
    the true epoch, ``decoder`` and the flags of `score`.
    """
    import pandas as pd

    binned = _matching(decoded, data)
    if decoded.mode_probabilities is None:
        raise InputError(
            f"{decoded.decoder or 'This decoder'} infers no epochs. Decode with epoch_kalman."
        )
    known = np.isfinite(decoded.mode_probabilities).all(axis=1)
    modes, rows = named(np.array(decoded.mode_names)).tolist(), []
    likeliest = decoded.mode_probabilities.argmax(axis=1)
    for label in dict.fromkeys([*labels_in(binned.epochs), UNLABELLED]):
        chosen = likeliest[known & in_epoch(binned.epochs, label)]
        for mode, count in zip(modes, np.bincount(chosen, minlength=len(modes)), strict=True):
            if len(chosen):
                row = (label, mode, count, count / len(chosen))
                rows.append((decoded.decoder, *row, *flags(decoded).values()))
    columns = ["decoder", "epoch", "inferred", "n_bins", "fraction", "used_truth", *FLAGS]
    return with_notes(pd.DataFrame(rows, columns=columns), decoded.notes, binned.notes)


def epoch_accuracy(table: pd.DataFrame) -> dict[str, float]:
    """How often the inferred epoch is the true one, beside what guessing would give.

    Parameters
    ----------
    table
        From `epoch_confusion` for one decoder, or from `classify_by_reconstruction`. Take out the
        rows of a true epoch, such as ``"unlabelled"``, to leave it out.

    Returns
    -------
    The ``accuracy`` over ``n_bins``; the ``majority_rate``, which always naming the commonest
    epoch would reach; and the ``balanced_accuracy``, the mean of the true epochs' own accuracies.
    """
    if not {"epoch", "inferred"} <= set(getattr(table, "columns", ())) or not len(table):
        raise InputError(
            "The table has no true and inferred epochs. Give one from epoch_confusion or "
            "classify_by_reconstruction."
        )
    if "decoder" in table and table["decoder"].nunique() > 1:
        raise InputError(f"The table has {listing(table['decoder'].unique())}. Give one decoder's.")
    table = table if "n_bins" in table else table.assign(n_bins=1)
    sizes = table.groupby("epoch")["n_bins"].sum()
    hits = table["n_bins"].where(table["epoch"] == table["inferred"], 0)
    right, total = hits.groupby(table["epoch"]).sum(), int(sizes.sum())
    return {
        "accuracy": float(right.sum() / total),
        "majority_rate": float(sizes.max() / total),
        "balanced_accuracy": float((right / sizes).mean()),
        "n_bins": total,
    }


def _matching(decoded: Decoded, data: Any) -> Binned:
    if not isinstance(decoded, Decoded):
        raise InputError(
            f"The first argument is a {type(decoded).__name__}. Give the result of "
            "decoder.decode(data) first, and the labelled data second."
        )
    binned = labelled(data, decoded.bin_size)
    shapes = [getattr(each.velocity, "shape", ())[1:] for each in (decoded, binned)]
    if len(decoded) != len(binned) or (all(shapes) and shapes[0] != shapes[1]):
        raise InputError(
            f"The estimate has shape {(len(decoded), *shapes[0])} and the data "
            f"{(len(binned), *shapes[1])}. Give the same data that was decoded."
        )
    return binned


def _masks(data: Binned) -> Iterator[tuple[str, np.ndarray]]:
    for label in dict.fromkeys([*labels_in(data.epochs, with_move=True), UNLABELLED]):
        if label != "all" and (mask := in_epoch(data.epochs, label)).any():
            yield label, mask
    yield "all", trial_numbers(data) >= 0


def _to_target(decoded: Decoded, data: Binned, origin: str) -> np.ndarray:
    """(bins,) degrees, NaN where there is no target, and on the way back from one."""
    if decoded.position is None or decoded.velocity is None:
        raise InputError("The estimate has no movement, and so no direction. Decode a position.")
    outward = outward_trials(data)
    note_returns(data, outward, "have no direction error")
    trials = trial_numbers(replace(data, trials=outward))
    # The targets and the true position are in the data's order of axes, which may be another.
    matched = matched_channels(decoded.variables["position"], data.variables["position"])
    own, axes = list(matched), list(matched.values())
    targets = in_unit(data.targets, decoded.position, "targets")[:, axes]
    aims = np.vstack([targets, np.full(len(axes), np.nan)])[trials]
    if origin == "decoded":
        line = aims - decoded.position.magnitude[:, own]
    else:
        line = aims - in_unit(data.position, decoded.position, "position")[:, axes]
    return angle_between(decoded.velocity.magnitude[:, own], line)
