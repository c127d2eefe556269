"""scikit-learn's models in a saved decoder, through skops, so that loading runs no code."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, require

_TREE = "sklearn.tree._tree.Tree"
_HISTOGRAM_TREE = "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor"
_ALSO_TRUSTED = (
    _TREE,
    _HISTOGRAM_TREE,
    "sklearn.feature_selection._mutual_info.mutual_info_regression",
    "sklearn.feature_selection._univariate_selection.f_regression",
    "sklearn.feature_selection._univariate_selection.r_regression",
    "sklearn.gaussian_process.kernels.",
    "sklearn.metrics._regression.mean_absolute_error",
    "sklearn.metrics._regression.mean_squared_error",
    "sklearn.metrics._regression.r2_score",
    "sklearn.metrics._regression.root_mean_squared_error",
    "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.metrics._scorer._Scorer",
    "sklearn.model_selection._split.",
    "sklearn.neural_network._stochastic_optimizers.",
    "sklearn.utils._bunch.Bunch",
)
"""Beyond skops' own list: what only holds or computes numbers. Trees are checked once loaded."""


def is_estimator(value: Any) -> bool:
    """A type check that does not pay for importing scikit-learn."""
    return isinstance(value, getattr(sys.modules.get("sklearn.base"), "BaseEstimator", ()))


def dump(estimator: Any) -> np.ndarray:
    """The bytes of a model, which is refused now if it could not be loaded later."""
    content = require("skops.io", "skops").dumps(estimator)
    _trusted_types(content, f"Cannot save {type(estimator).__name__}")
    return np.frombuffer(content, dtype=np.uint8)


def load(array: np.ndarray) -> Any:
    content = array.tobytes()
    trusted = _trusted_types(content, "Cannot load this decoder")
    estimator = require("skops.io", "skops").loads(content, trusted=trusted)
    if not all(_sound_trees(estimator, 0, set())):
        raise InputError("This decoder's trees are damaged. Fit and save it again.")
    return estimator


def _trusted_types(content: bytes, failure: str) -> list[str]:
    types = require("skops.io", "skops").get_untrusted_types(data=content)
    if strangers := [name for name in types if not name.startswith(_ALSO_TRUSTED)]:
        searches = any(name.startswith("sklearn.neighbors.") for name in strangers)
        fix = 'Find neighbours with algorithm="brute"' if searches else "Build the model without it"
        raise InputError(
            f"{failure}: it holds {listing(strangers)}, and loading that could run code from the "
            f"file. {fix}. For your own use alone, you can store any decoder with joblib.dump."
        )
    return types


def _sound_trees(value: Any, n_features: int, seen: set[int]) -> Iterator[bool]:
    """Whether each tree inside `value` points only at what exists: scikit-learn does not check."""
    if id(value) in seen:
        return
    seen.add(id(value))
    kind = f"{type(value).__module__}.{type(value).__name__}"
    if kind == _TREE:
        children = value.children_left, value.children_right
        yield value.node_count <= value.capacity
        yield _is_sound(value.children_left != -1, children, value.feature, n_features)
    elif kind == _HISTOGRAM_TREE:
        nodes = value.nodes
        children = nodes["left"], nodes["right"]
        yield _is_sound(nodes["is_leaf"] == 0, children, nodes["feature_idx"], n_features)
    else:
        n_features = getattr(value, "__dict__", {}).get("n_features_in_", n_features)
        for part in _parts(value):
            yield from _sound_trees(part, n_features, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype.hasobject else []
    if isinstance(value, list | tuple):
        return list(value)
    holder = vars(value) if is_estimator(value) else value
    return list(holder.values()) if isinstance(holder, dict) else []


def _is_sound(
    forks: np.ndarray, children: tuple[np.ndarray, ...], features: np.ndarray, n_features: int
) -> bool:
    """Each fork must split on a real feature, and lead to later nodes that exist."""
    below, used = np.array(children)[:, forks], features[forks]
    onward = (below > np.flatnonzero(forks)) & (below < len(forks))
    return bool(len(forks) and onward.all() and ((used >= 0) & (used < n_features)).all())
