"""Each bin's distance from the epochs' principal subspaces, and the epoch that it points to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis.activity import (
    check_label,
    common_epochs,
    labelled,
    lagged_activity,
    named,
    with_notes,
)
from neo_decoders.analysis.subspaces import Population, exact_subspace, principal_subspace
from neo_decoders.data.units import Time
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_count, listing

if TYPE_CHECKING:
    import pandas as pd

# Added to each error before its logarithm, as a share of the total variance. A bin can lie exactly
# in a subspace, and any value far below the usual errors serves.
_ERROR_FLOOR = 1e-6


def reconstruction_errors(
    data: Any,
    references: Iterable[str] | str = ("move", "hold"),
    *,
    n_components: int = 5,
    lag: Time = "0 ms",
    smoothing: Time | None = None,
    soft_normalise: bool = False,
) -> pd.DataFrame:
    """Each bin's squared distance from the principal subspace of each reference epoch.

    That is |(I - B Bᵀ)(z - m)|², with the reference's basis B and mean m. The other arguments are
    as in `principal_angles`.

    Returns
    -------
    A row for each ``bin`` and ``reference``, with the bin's own ``epoch``, ``n_components``,
    ``value`` and ``unit``.
    """
    import pandas as pd

    population = Population(data, lag, smoothing, soft_normalise, average=False)
    activity, size, tables = population.activity, check_count("n_components", n_components), []
    for reference in [references] if isinstance(references, str) else references:
        check_label(activity.epochs, reference)
        subspace = exact_subspace(population.points(reference), size, reference)
        columns = {
            "bin": activity.rows,
            "epoch": named(activity.epochs),
            "reference": reference,
            "n_components": size,
            "value": subspace.squared_distances(activity.counts),
            "unit": population.squared_unit,
        }
        tables.append(pd.DataFrame(columns))
    return with_notes(pd.concat(tables, ignore_index=True), activity.notes)


def classify_by_reconstruction(
    data: Any,
    epochs: Iterable[str] = ("move", "hold"),
    *,
    n_components: int = 5,
    lag: Time = "0 ms",
    n_folds: int = 10,
) -> pd.DataFrame:
    """Tell each bin's epoch from its errors in the epochs' subspaces, on held-out trials.

    A busy epoch is far from every subspace, so the nearest one is a poor guide. Instead, linear
    discriminant analysis learns the boundary between the logarithms of the errors. Both it and
    the subspaces come from the other folds. The arguments are as in `principal_angles`.

    Returns
    -------
    A row for each ``bin`` of the `epochs`, with its true ``epoch``, the ``inferred`` one and its
    ``fold``. `epoch_accuracy` sums it up.
    """
    import pandas as pd

    activity = lagged_activity(labelled(data), lag)
    labels = np.array(common_epochs(activity, epochs, []))
    members = np.column_stack([activity.mask(label) for label in labels])
    if len(labels) < 2 or members.sum(axis=1).max() > 1:
        raise InputError(
            f"Cannot tell {listing(labels)} apart. Give two or more epochs that share no bins.",
            option="epochs",
        )
    used = members.any(axis=1)
    counts, truth = activity.counts[used], labels[members[used].argmax(axis=1)]
    _, trials = np.unique(activity.trials[used], return_inverse=True)
    folds = trials * check_count("n_folds", n_folds, minimum=2) // (trials.max() + 1)
    inferred, size = truth.copy(), check_count("n_components", n_components)
    for fold in np.unique(folds):
        known = folds != fold
        inferred[~known] = _classify(counts[known], truth[known], counts[~known], size)
    columns = {"bin": activity.rows[used], "epoch": truth, "inferred": inferred, "fold": folds}
    return with_notes(pd.DataFrame(columns), activity.notes)


def _classify(counts: np.ndarray, labels: np.ndarray, new: np.ndarray, size: int) -> np.ndarray:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    subspaces = [principal_subspace(counts[labels == label], size) for label in np.unique(labels)]
    floor = _ERROR_FLOOR * counts.var(axis=0).sum()

    def features(points: np.ndarray) -> np.ndarray:
        return np.log(
            np.column_stack([each.squared_distances(points) for each in subspaces]) + floor
        )

    model = LinearDiscriminantAnalysis(solver="lsqr")
    return model.fit(features(counts), labels).predict(features(new))
