"""Any decoder as a scikit-learn regressor."""

import inspect
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import DEFAULT_BIN_SIZE
from neo_decoders.data.decoded import VARIABLES
from neo_decoders.data.units import Time
from neo_decoders.errors import check_choice, warn
from neo_decoders.registry.lookup import as_decoder


class DecoderRegressor(RegressorMixin, BaseEstimator):
    """A decoder with scikit-learn's ``fit(X, y)``, ``predict`` and ``score``.

    X is (bins, units) in time order, with y (bins, dims) or (bins,). As in MNE, X may instead be
    (epochs, units, bins), with y (epochs, dims, bins) or (epochs, bins); each epoch is then a
    stretch of its own. Either may hold NaN. Rows must not be shuffled.

    Parameters
    ----------
    decoder
        A name or a `Decoder`. Its parameters are set as ``decoder__lag`` and so on.
    bin_size
        The width of the rows of X. By default the decoder's own, else 50 ms; it has to be given
        if the decoder's ``lag`` or ``history`` is.
    variable
        Whether y is ``"position"`` or ``"velocity"``.

    Attributes
    ----------
    decoder_
        The fitted decoder, which can be saved or streamed.
    """

    def __init__(
        self,
        decoder: str | Decoder = "kalman",
        *,
        bin_size: Time | None = None,
        variable: str = "position",
    ) -> None:
        self.decoder, self.bin_size, self.variable = decoder, bin_size, variable

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name; with `deep`, the decoder's too."""
        own = super().get_params(deep=False)
        if not deep or not isinstance(self.decoder, str | Decoder):
            return own
        inner = as_decoder(self.decoder) if isinstance(self.decoder, str) else self.decoder
        return own | {f"decoder__{name}": v for name, v in inner.get_params(deep=True).items()}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. The decoder that was given is copied, not changed."""
        prefix = "decoder__"
        inner = {k.removeprefix(prefix): v for k, v in params.items() if k.startswith(prefix)}
        own = {name: value for name, value in params.items() if not name.startswith(prefix)}
        self.decoder = own.pop("decoder", self.decoder)
        for name in own.keys() - {"bin_size", "variable"}:
            raise ValueError(
                f"DecoderRegressor has no parameter {name!r}. It has decoder, bin_size and "
                f"variable; one of the decoder's own is written decoder__{name}."
            )
        super().set_params(**own)
        if inner:
            self.decoder = as_decoder(self.decoder).set_params(**inner)
        return self

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        bins: ArrayLike | None = None,
        epochs: ArrayLike | None = None,
    ) -> Self:
        """Fit the decoder.

        Parameters
        ----------
        bins
            (bins,) each row's number in the recording. A stretch ends wherever they jump, so that
            nothing is learnt across the seam that cross-validation leaves in the training rows.
        epochs
            A label a bin, for decoders that learn from them: (bins,), or (epochs, bins).
        """
        check_choice("variable", self.variable, VARIABLES)
        decoder = as_decoder(self.decoder)
        counts = self._checked(X, reset=True)
        movement = _movement(y, counts)
        data = Binned.from_arrays(
            _as_rows(counts),
            bin_size=self._bin_size(decoder),
            lengths=_lengths(counts, bins),
            epochs=None if epochs is None else np.ravel(epochs),
            **{self.variable: _as_rows(movement)},
        )
        _check_order(_as_rows(movement))
        self.decoder_, self._flat = decoder.fit(data), np.ndim(y) < counts.ndim
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The causal estimate, laid out as y was, in its unit."""
        check_is_fitted(self)
        counts, width = self._checked(X, reset=False), self.decoder_.bin_size_
        data = Binned.from_arrays(_as_rows(counts), bin_size=width, lengths=_lengths(counts, None))
        estimate = np.array(getattr(self.decoder_.decode(data), self.variable).magnitude)
        if counts.ndim == 3:
            estimate = estimate.reshape(len(counts), counts.shape[2], -1).transpose(0, 2, 1)
        return estimate[:, 0] if self._flat else estimate

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² over the bins in which y is known, as a plain mean over the axes."""
        counts = np.asarray(X)
        truth, estimate = (_as_rows(_movement(each, counts)) for each in (y, self.predict(X)))
        known = np.isfinite(truth).all(axis=1)
        if sample_weight is not None:
            sample_weight = np.repeat(sample_weight, len(truth) // len(counts))[known]
        return float(r2_score(truth[known], estimate[known], sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags

    def _checked(self, X: ArrayLike, *, reset: bool) -> np.ndarray:
        counts = validate_data(self, X, reset=reset, allow_nd=True, ensure_all_finite="allow-nan")
        if counts.ndim > 3:
            raise ValueError(
                f"X has shape {counts.shape}. Give (bins, units) or (epochs, units, bins)."
            )
        return counts

    def _bin_size(self, decoder: Decoder) -> Time:
        for given in (self.bin_size, decoder.bin_size):
            if given is not None:
                return given
        declared = inspect.signature(type(decoder)).parameters
        for name in declared.keys() & {"lag", "history"}:
            time = getattr(decoder, name)
            is_search = time is None or str(time)[:1].isalpha()
            if not is_search and str(time) != str(declared[name].default):
                raise ValueError(
                    f"{name}={time} needs the width of the bins, which X does not tell. Give it, "
                    'as in DecoderRegressor(decoder, bin_size="50 ms").'
                )
        return f"{DEFAULT_BIN_SIZE} s"


def _as_rows(values: np.ndarray) -> np.ndarray:
    """(epochs, columns, bins) as (epochs × bins, columns). Rows stay as they are."""
    return values if values.ndim == 2 else values.transpose(0, 2, 1).reshape(-1, values.shape[1])


def _movement(y: ArrayLike | None, counts: np.ndarray) -> np.ndarray:
    """`y` with as many axes as `counts`."""
    if y is None:
        raise ValueError("DecoderRegressor requires y to be passed, but the target y is None.")
    given = np.asarray(y, dtype=float)
    values = given[:, None] if given.ndim == counts.ndim - 1 else given
    if (
        values.ndim != counts.ndim
        or np.delete(values.shape, 1).tolist() != np.delete(counts.shape, 1).tolist()
    ):
        layout = "(bins, dims)" if counts.ndim == 2 else "(epochs, dims, bins)"
        raise ValueError(
            f"y has shape {given.shape} and X has {counts.shape}. Give y as {layout}: the movement "
            "in every bin."
        )
    return values


def _lengths(counts: np.ndarray, bins: ArrayLike | None) -> np.ndarray | None:
    if bins is None:
        return np.full(len(counts), counts.shape[2]) if counts.ndim == 3 else None
    if counts.ndim == 3 or np.shape(bins) != (len(counts),):
        raise ValueError(
            f"bins has shape {np.shape(bins)} and X has {counts.shape}. Give a number for each row "
            "of a (bins, units) X; epochs are stretches already."
        )
    return np.diff(np.r_[0, np.flatnonzero(np.diff(bins) != 1) + 1, len(counts)])


def _check_order(movement: np.ndarray) -> None:
    """Movement is smooth: the steps of shuffled rows have twice the variance of the rows."""
    known = movement[np.isfinite(movement).all(axis=1)]
    if (
        len(known) >= 100
        and np.diff(known, axis=0).var(axis=0).sum() > 1.7 * known.var(axis=0).sum()
    ):
        warn(
            "Each row of y is unrelated to the one before, so the rows look shuffled. A decoder "
            "needs them in time order: split with shuffle=False."
        )
