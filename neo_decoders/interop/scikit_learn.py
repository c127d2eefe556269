"""Any decoder as a scikit-learn regressor. `RegressorDecoder` goes the other way."""

import inspect
from dataclasses import replace
from typing import Any, Self

import numpy as np
import quantities as pq
from numpy.typing import ArrayLike
from scipy.stats import circmean
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from neo_decoders.core.decoder import Decoder
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import DEFAULT_BIN_SIZE
from neo_decoders.data.checks import as_numbers
from neo_decoders.data.units import Time, as_array, format_time, parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.decoders.regressor import RegressorDecoder
from neo_decoders.exceptions import InputError
from neo_decoders.notes import Note, collect, get_notes, merge, note, warn
from neo_decoders.registry.lookup import as_decoder

__all__ = ["DecoderRegressor", "RegressorDecoder"]

# For rows with lag-1 autocorrelation r, var(step) / var(row) is 2 (1 - r). Shuffled rows have r = 0
# give or take 1 / √rows, and movement has r near 1. The limit was set by hand, far from the latter.
_SHUFFLED_RATIO = 1.7  # r = 0.15
_FEWEST_ROWS_JUDGED = 100


class DecoderRegressor(RegressorMixin, BaseEstimator):
    """A decoder with scikit-learn's ``fit(X, y)``, ``predict`` and ``score``.

    X is (bins, units) in time order, with y (bins, dims) or (bins,). As in MNE, X may instead be
    (epochs, units, bins), with y (epochs, dims, bins) or (epochs, bins); each epoch is then a
    stretch of its own. NaN or a mask in either marks what was not recorded. Rows must not be
    shuffled.

    Parameters
    ----------
    decoder
        A name or a `Decoder`. Its parameters are set as ``decoder__lag`` and so on.
    bin_size
        The width of the rows of X. By default the decoder's own, else 50 ms; it has to be given
        if the decoder's ``lag`` or ``history`` is.
    variable
        What y is: ``"position"``, ``"velocity"``, or any other name, such as ``"emg"``.
    unit
        That of y, by default its own if it is a quantity. In ``"rad"`` or ``"deg"`` it is an
        angle, which is decoded and scored on the circle if its values wrap.
    kind
        Whether X holds ``"counts"``, ``"rates"`` or other ``"features"``. By default its unit
        says which, or else its values do.

    Attributes
    ----------
    decoder_
        The fitted decoder, which can be saved or streamed. `get_notes` gives the notes of the fit.
    """

    def __init__(
        self,
        decoder: str | Decoder = "kalman",
        *,
        bin_size: Time | None = None,
        variable: str = "position",
        unit: str | None = None,
        kind: str | None = None,
    ) -> None:
        self.decoder, self.bin_size, self.variable = decoder, bin_size, variable
        self.unit, self.kind = unit, kind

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
        for name in own.keys() - self.get_params(deep=False).keys():
            raise InputError(
                f"DecoderRegressor has no parameter {name!r}. It has decoder, bin_size, variable, "
                f"unit and kind; one of the decoder's own is written decoder__{name}.",
                option=name,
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
        decoder = as_decoder(self.decoder)
        counts = self._checked(X, reset=True)
        values = _as_rows(_behaviour(y, counts))
        with collect("bin") as made:
            data = Binned.from_arrays(
                _with_unit_of(X, _as_rows(counts)),
                bin_size=self._bin_size(decoder),
                lengths=_lengths(counts, bins),
                epochs=None if epochs is None else np.ravel(epochs),
                kind=self.kind,
                **self._named(values, y),
            )
            _check_order(values)
        self.decoder_ = decoder.fit(replace(data, notes=merge(made, data.notes)))
        self._flat = np.ndim(y) < counts.ndim  # y had no axis of channels
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The causal estimate, laid out as y was, in its unit."""
        check_is_fitted(self)
        counts = self._checked(X, reset=False)
        data = Binned.from_arrays(
            _with_unit_of(X, _as_rows(counts)),
            bin_size=self.decoder_.bin_size_,
            lengths=_lengths(counts, None),
            kind=self.kind,
        )
        estimate = np.array(self.decoder_.decode(data).values(self.variable).magnitude)
        if counts.ndim == 3:
            estimate = estimate.reshape(len(counts), counts.shape[2], -1).transpose(0, 2, 1)
        return estimate[:, 0] if self._flat else estimate

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² over the bins in which X and y were recorded, as a plain mean over the channels."""
        estimate, counts = self.predict(X), self._checked(X, reset=False)
        truth, estimate = (_as_rows(_behaviour(each, counts)) for each in (y, estimate))
        known = np.isfinite(truth).all(axis=1) & ~np.isnan(_as_rows(counts)).all(axis=1)
        if sample_weight is not None:
            sample_weight = np.repeat(sample_weight, len(truth) // len(counts))[known]
        pair = _unwrapped(
            truth[known], estimate[known], self.decoder_._recorded().layout.variables[self.variable]
        )
        return float(r2_score(*pair, sample_weight=sample_weight))

    @property
    def _recorded_notes(self) -> list[Note]:
        check_is_fitted(self)
        return get_notes(self.decoder_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags

    def _checked(self, X: ArrayLike, *, reset: bool) -> np.ndarray:
        X = as_numbers(X, "X") if _has_mask(X) else X
        counts = validate_data(self, X, reset=reset, allow_nd=True, ensure_all_finite="allow-nan")
        if counts.ndim > 3:
            raise InputError(
                f"X has shape {counts.shape}. Give (bins, units) or (epochs, units, bins).",
                option="X",
            )
        return counts

    def _named(self, values: np.ndarray, y: Any) -> dict[str, Any]:
        """The arguments of `Binned.from_arrays` that give `values` their name and unit."""
        if not (isinstance(self.variable, str) and self.variable):
            raise InputError(
                f"variable={self.variable!r} is no name. Give one such as 'emg'.", option="variable"
            )
        given = _with_unit_of(y, values) if self.unit is None else values * parse_unit(self.unit)
        if self.variable not in MOVEMENT:
            names = {self.variable: y.columns} if hasattr(y, "columns") else None
            return {"behaviour": {self.variable: given}, "channel_names": names}
        is_angle = isinstance(given, pq.Quantity) and unit_name(given) in ("rad", "deg")
        return {self.variable: given if is_angle or self.unit is not None else values}

    def _bin_size(self, decoder: Decoder) -> Time:
        for given in (self.bin_size, decoder.bin_size):
            if given is not None:
                return given
        declared = inspect.signature(type(decoder)).parameters
        for name in declared.keys() & {"lag", "history"}:
            time = getattr(decoder, name)
            is_search = time is None or str(time)[:1].isalpha()  # a word, such as "auto"
            if not is_search and str(time) != str(declared[name].default):
                raise InputError(
                    f"{name}={time} needs the width of the bins, which X does not tell. Give it, "
                    'as in DecoderRegressor(decoder, bin_size="50 ms").',
                    option="bin_size",
                )
        note(
            "guessed",
            "bin_size",
            f"The rows of X are taken to be {format_time(DEFAULT_BIN_SIZE)} apart. If they are "
            "not, give bin_size.",
        )
        return f"{DEFAULT_BIN_SIZE} s"


def _as_rows(values: np.ndarray) -> np.ndarray:
    """(epochs, columns, bins) as (epochs × bins, columns). Rows stay as they are."""
    return values if values.ndim == 2 else values.transpose(0, 2, 1).reshape(-1, values.shape[1])


def _has_mask(values: Any) -> bool:
    """scikit-learn would drop the mask of an array, or of the rows of a list."""
    parts = values if isinstance(values, list | tuple) else [values]
    return any(map(np.ma.isMaskedArray, parts))


def _with_unit_of(original: Any, numbers: np.ndarray) -> np.ndarray:
    """`numbers` as a quantity, if `original` is one."""
    original = as_array(original, "X") if np.ma.isMaskedArray(original) else original
    return pq.Quantity(numbers, original.units) if isinstance(original, pq.Quantity) else numbers


def _unwrapped(
    truth: np.ndarray, estimate: np.ndarray, variable: Variable
) -> tuple[np.ndarray, np.ndarray]:
    """Angles as numbers whose plain differences, from the mean too, go the short way round."""
    if variable.period is None:
        return truth, estimate
    deviation = variable.difference(truth, circmean(truth, high=variable.period, axis=0))
    return deviation, deviation + variable.difference(estimate, truth)


def _behaviour(y: ArrayLike | None, counts: np.ndarray) -> np.ndarray:
    """`y` with as many axes as `counts`, and NaN for what is masked."""
    if y is None:
        raise InputError("DecoderRegressor requires y to be passed, but the target y is None.")
    may_have_gaps = _has_mask(y) or hasattr(y, "to_numpy")
    given = np.asarray(as_numbers(y, "y") if may_have_gaps else y, dtype=float)
    values = given[:, None] if given.ndim == counts.ndim - 1 else given
    if (
        values.ndim != counts.ndim
        or np.delete(values.shape, 1).tolist() != np.delete(counts.shape, 1).tolist()
    ):
        layout = "(bins, dims)" if counts.ndim == 2 else "(epochs, dims, bins)"
        raise InputError(
            f"y has shape {given.shape} and X has {counts.shape}. Give y as {layout}: the "
            "behaviour in every bin.",
            option="y",
        )
    return values


def _lengths(counts: np.ndarray, bins: ArrayLike | None) -> np.ndarray | None:
    if bins is None:
        return np.full(len(counts), counts.shape[2]) if counts.ndim == 3 else None
    if counts.ndim == 3 or np.shape(bins) != (len(counts),):
        raise InputError(
            f"bins has shape {np.shape(bins)} and X has {counts.shape}. Give a number for each row "
            "of a (bins, units) X; epochs are stretches already.",
            option="bins",
        )
    return np.diff(np.r_[0, np.flatnonzero(np.diff(bins) != 1) + 1, len(counts)])


def _check_order(movement: np.ndarray) -> None:
    """Warn of rows that look shuffled, as ``train_test_split`` leaves them by default."""
    known = movement[np.isfinite(movement).all(axis=1)]
    if len(known) < _FEWEST_ROWS_JUDGED:
        return
    if np.diff(known, axis=0).var(axis=0).sum() > _SHUFFLED_RATIO * known.var(axis=0).sum():
        warn(
            "questioned",
            "row_order",
            "Each row of y is unrelated to the one before, so the rows look shuffled. A decoder "
            "needs them in time order: split with shuffle=False.",
        )
