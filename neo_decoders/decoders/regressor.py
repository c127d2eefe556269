"""Any scikit-learn regressor as a decoder."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.model import Estimate
from neo_decoders.core.parameters import Lag
from neo_decoders.core.regularisation import channel_scales
from neo_decoders.core.training import Training
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import Time, format_time
from neo_decoders.decoders.linear_filter import LinearFilter
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.messages import listing
from neo_decoders.notes import note

# Shorter than the linear filter's, because many regressors are slow with many features.
DEFAULT_HISTORY, DEFAULT_TAPS = 0.5, 10
MAX_CELLS = 250_000_000  # 2 GB of features
_PROBES = 256  # rows of features on which a regressor is tested for linearity
# A channel this many times larger or smaller than the median is taken to be in another unit. Nearer
# ones stay as they are, since the regressor's own parameters may have been chosen for them.
_OTHER_UNIT = 10.0


class RegressorDecoder(Decoder):
    """A scikit-learn regressor on the recent counts, as a causal decoder.

    Its features are the counts of the last bins less their training means: all units of the
    present bin, then of the one before, and so on. Bins before a stretch began count as the mean.
    Its targets are the channels of all variables, standardised, so their units do not matter. An
    angle is two targets, its cosine and sine. A channel whose scale is over ten times larger or
    smaller than the median channel's is brought to that scale, with a note.

    Parameters
    ----------
    regressor
        Any regressor or Pipeline. It is cloned, and one that takes a single target is fitted once
        for each. Its parameters are set as ``regressor__alpha`` and so on.
    history
        How far back the features reach, the present bin included. By default 500 ms, but at most
        10 bins. The features of all training bins may have up to 250 million values.
    bin_size, lag, transform, baseline_half_life, guard_units, rate_kernel, skip_steps
        As in the built-in decoders.

    Attributes
    ----------
    regressor_
        The fitted regressor. One that takes a single target is inside a `MultiOutputRegressor`,
        or if it hides its ``predict`` until it is fitted, in a list with one for each target.
    n_taps_, baseline_
        The bins of history, and the mean counts.
    gains_
        (units,) the factor on each channel, which is 1 unless it was rescaled.
    centre_, spread_
        The mean and standard deviation of each target.
    learnt_
        Which columns of an `Estimate` are targets. The others are not reported, and stay zero.
    """

    name = "regressor"

    def __init__(
        self,
        regressor: Any,
        *,
        history: Time | None = None,
        bin_size: Time | None = None,
        lag: Lag = "0 ms",
        transform: str | None = None,
        baseline_half_life: Time | None = None,
        guard_units: bool = False,
        rate_kernel: Time | None = None,
        skip_steps: Sequence[str] | str = (),
    ) -> None:
        self.regressor, self.history, self.bin_size = regressor, history, bin_size
        self.lag, self.transform = lag, transform
        self.baseline_half_life, self.guard_units = baseline_half_life, guard_units
        self.rate_kernel, self.skip_steps = rate_kernel, skip_steps
        self.check_params()

    def check_params(self) -> None:
        super().check_params()
        if not _is_regressor(self.regressor):
            raise InputError(
                f"regressor={self.regressor!r} is not a scikit-learn regressor. Give an instance "
                "of one, such as Ridge().",
                option="regressor",
            )

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        """The parameters by name; with `deep`, the regressor's too."""
        inner = self.regressor.get_params() if deep else {}
        return super().get_params() | {f"regressor__{name}": v for name, v in inner.items()}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. The regressor that was given is copied, not changed."""
        from sklearn.base import clone

        nested = [name for name in params if name.startswith("regressor__")]
        inner = {name.removeprefix("regressor__"): params.pop(name) for name in nested}
        if inner:
            params["regressor"] = clone(params.get("regressor", self.regressor)).set_params(**inner)
        return super().set_params(**params)

    def learn(self, training: Training) -> None:
        self.n_taps_ = self._taps(training)
        self.baseline_ = training.counts[training.observed].mean(axis=0)
        self.gains_ = self._gains(training)
        features = np.empty((training.usable.sum(), self.n_taps_ * training.n_units))
        rows = spans(np.add.reduceat(training.usable.astype(int), spans(training.lengths)[:, 0]))
        for (start, stop), (first, last) in zip(spans(training.lengths), rows, strict=True):
            windows = self._windows(training.counts[start:stop], self.begin())
            stacked = features[first:last].reshape(last - first, *windows.shape[1:])
            np.compress(training.usable[start:stop], windows, axis=0, out=stacked)
        self._probes = features[:: len(features) // _PROBES + 1].copy()

        self.learnt_ = training.reported
        states = training.state()[training.usable][:, self.learnt_]
        self.centre_, self.spread_ = states.mean(axis=0), states.std(axis=0)
        targets = (states - self.centre_) / np.where(self.spread_ > 0, self.spread_, 1)
        self.regressor_ = _fitted(self.regressor, features, targets)

    def _gains(self, training: Training) -> np.ndarray:
        scales = channel_scales(training)
        is_far = np.maximum(scales, 1 / scales) > _OTHER_UNIT
        if is_far.any():
            units = np.array(self.used_unit_ids_)[is_far]
            note(
                "mended",
                "channel_scale",
                f"These channels are over {_OTHER_UNIT:g} times larger or smaller than the median "
                f"one, and are brought to its scale for the regressor: {listing(units)}.",
                units,
            )
        return np.where(is_far, 1 / scales, 1.0)

    def prepare(self) -> None:
        vars(self).setdefault("gains_", np.ones(len(self.baseline_)))  # older files have none

    def begin(self) -> np.ndarray:
        """The centred counts of the last bins, oldest first."""
        return np.zeros((self.n_taps_ - 1, len(self.baseline_)))

    def advance(self, counts: np.ndarray, memory: np.ndarray) -> Estimate:
        return Estimate(self._predict(self._windows(counts, memory).reshape(len(counts), -1)))

    def describe(self) -> dict[str, str]:
        history = format_time(self._fitted().n_taps_ * float(self.bin_size_))
        return super().describe() | {"regressor": repr(self.regressor), "history": history}

    def save(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write one file that `load_decoder` reads, without pickle.

        A linear regressor is saved as the ``linear_filter`` that gives the same estimates. Any
        other is saved through skops, which the ``skops`` extra installs.
        """
        Decoder.save(self._fitted()._as_linear_filter() or self, path, overwrite=overwrite)

    def _taps(self, training: Training) -> int:
        if self.history is None or str(self.history) == "auto":
            n_taps = min(DEFAULT_TAPS, max(1, round(DEFAULT_HISTORY / training.bin_size)))
        else:
            n_taps = training.to_bins(self.history, "history")
        if not 0 < n_taps * training.n_units * len(training) <= MAX_CELLS:
            raise InputError(
                f"A history of {n_taps} bins of {training.n_units} units, for {len(training):,} "
                f"bins, is outside the limit of 1 to {MAX_CELLS:,} values. Use a shorter history, "
                "wider bins or less training data.",
                option="history",
            )
        return n_taps

    def _windows(self, counts: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """A (bins, taps, units) view of each bin's history, the present first. Updates `memory`."""
        centred = np.concatenate([memory, (counts - self.baseline_) * self.gains_])
        memory[:] = centred[len(counts) :]
        return sliding_window_view(centred, self.n_taps_, axis=0).transpose(0, 2, 1)[:, ::-1]

    def _predict(self, features: np.ndarray) -> np.ndarray:
        models = self.regressor_ if isinstance(self.regressor_, list) else [self.regressor_]
        # Each gets a copy, because scalers may work in place.
        standard = np.column_stack([model.predict(features.copy()) for model in models])
        states = np.zeros((len(features), len(self.learnt_)))
        states[:, self.learnt_] = self.centre_ + self.spread_ * standard
        return states

    def _as_linear_filter(self) -> LinearFilter | None:
        """The same decoder as weights, or None if the regressor is not linear."""
        probes = vars(self).get("_probes")  # a decoder that was loaded has none
        try:
            found = None if probes is None else _linear_map(self._predict, probes)
        except ValueError:  # a linear regressor takes any numbers
            found = None
        if found is None:
            return None
        shared = self.get_params().keys() & LinearFilter().get_params().keys() - {"history"}
        linear = LinearFilter(
            history=f"{self.n_taps_ * float(self.bin_size_)!r} s",
            **{name: getattr(self, name) for name in shared},
        )
        linear._fit_record, linear.baseline_ = self._fit_record, self.baseline_
        weights = found[0].reshape(self.n_taps_, len(self.baseline_), -1)
        linear.weights_ = weights * self.gains_[:, None]
        linear.intercept_, linear.ridge_ = found[1], np.nan
        return linear


# A plugin's own constructor may mean something else by skip_steps. This one means what all do.
RegressorDecoder._hand_written = frozenset()  # type: ignore[attr-defined]


def _is_regressor(estimator: Any) -> bool:
    """Whether `estimator` will predict numbers once it is fitted.

    A meta-estimator such as `StackingRegressor` may hide its `predict` until then, and a Pipeline
    or a search that holds one does too. Its tags still say what it is.
    """
    from sklearn.base import BaseEstimator, is_classifier, is_regressor

    if not isinstance(estimator, BaseEstimator) or is_classifier(estimator):
        return False
    return is_regressor(estimator) or hasattr(estimator, "predict")


def _fitted(regressor: Any, features: np.ndarray, targets: np.ndarray) -> Any:
    """A copy of `regressor` that is fitted to (bins, targets), or a list of one for each target."""
    from sklearn.base import clone
    from sklearn.multioutput import MultiOutputRegressor
    from sklearn.utils import get_tags

    def fit(model: Any, inputs: np.ndarray, outputs: np.ndarray) -> Any:
        model.fit(inputs, outputs)
        if not hasattr(model, "predict"):
            raise InputError(
                f"regressor={regressor!r} cannot predict, even once fitted. If it is a search, "
                "give it refit=True.",
                option="regressor",
            )
        return model

    tags = get_tags(regressor).target_tags
    if targets.shape[1] == 1 and tags.single_output:
        return fit(clone(regressor), features, targets[:, 0])
    if tags.multi_output:
        return fit(clone(regressor), features, targets)
    if hasattr(regressor, "predict"):  # MultiOutputRegressor refuses any other
        return fit(MultiOutputRegressor(clone(regressor)), features, targets)
    return [fit(clone(regressor), features.copy(), column) for column in targets.T]


def _linear_map(
    predict: Callable[[np.ndarray], np.ndarray], probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights and intercept read off `predict`, if they hold near and far from the `probes`."""
    size = probes.shape[1]
    steps = np.where(probes.any(axis=0), np.abs(probes).max(axis=0), 1)
    intercept = predict(np.zeros((1, size)))[0]
    blocks = (np.eye(min(_PROBES, size - n), size, n) * steps for n in range(0, size, _PROBES))
    weights = (np.vstack([predict(block) for block in blocks]) - intercept) / steps[:, None]
    with warnings.catch_warnings(action="ignore"):  # such as overflows, so far from the data
        near, far = predict(probes), predict(-100 * probes)
    misses = np.vstack([near - probes @ weights, far + 100 * probes @ weights]) - intercept
    return (weights, intercept) if (np.abs(misses) <= 1e-7 * near.std(axis=0)).all() else None
