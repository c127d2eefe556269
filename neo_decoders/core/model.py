"""`Model`: the protocol that every decoder writes, built-in or not, and what its methods pass."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import quantities as pq

from neo_decoders.core.parameters import Parameterised, is_auto
from neo_decoders.core.preprocessing import Preprocessing, list_steps
from neo_decoders.core.record import FitRecord
from neo_decoders.core.training import Training
from neo_decoders.data.features import Features
from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.exceptions import InputError
from neo_decoders.filters.kalman import expand
from neo_decoders.notes import Note


class Estimate(NamedTuple):
    """The result of `Decoder.advance`, in the training data's length unit and seconds.

    Attributes
    ----------
    mean
        (bins, columns): the axes of each of the decoder's `outputs` in turn. By default that is
        position, then velocity.
    covariance
        (n, columns, columns) of the error, or None. With fewer matrices than bins, the last holds
        for all the remaining ones.
    probabilities
        (bins, modes), or None.
    """

    mean: np.ndarray
    covariance: np.ndarray | None = None
    probabilities: np.ndarray | None = None


def join(parts: Sequence[Estimate]) -> Estimate:
    """Consecutive estimates as one."""
    if len(parts) == 1:
        return parts[0]
    tables = [part.covariance for part in parts if part.covariance is not None]
    modes = [part.probabilities for part in parts if part.probabilities is not None]
    while len(tables) > 1 and len(tables[-1]) == 1 and (tables[-1] == tables[-2][-1]).all():
        tables.pop()
    changing = zip(tables[:-1], parts, strict=False)
    tables[:-1] = [expand(table, len(part.mean)) for table, part in changing]
    return Estimate(
        np.concatenate([part.mean for part in parts]),
        np.concatenate(tables) if tables else None,
        np.concatenate(modes) if modes else None,
    )


class Update(NamedTuple):
    """What `Decoder.relearn` is given.

    Attributes
    ----------
    training
        The new data, in the units, the order and the lags of the fit.
    weights
        (bins,) how much each of its bins counts.
    kept
        The share of its weight that all earlier data keeps.
    """

    training: Training
    weights: np.ndarray
    kept: float


Value = TypeVar("Value")


class _Recorded(Generic[Value]):
    """A fitted attribute that is read from the fit's record, so that a model cannot replace it."""

    def __init__(self, read: Callable[[FitRecord], Value]) -> None:
        self._read = read

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: Any, owner: type) -> Value:
        if model is None:
            return self  # type: ignore[return-value]
        if "_fit_record" not in vars(model):
            raise AttributeError(f"{self._name} is not known before a fit. Call fit(data) first.")
        return self._read(model._fit_record)

    def __set__(self, model: Any, value: Value) -> None:
        raise TypeError(
            f"{type(model).__name__} replaced {self._name}, which the base keeps. Give yours "
            "another name."
        )


class _Offered(Generic[Value]):
    """A read-only property, but for a plugin that has its own use for the name.

    The package itself must therefore go by the fit's record.
    """

    def __init__(self, read: Callable[[Any], Value]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, model: Any, owner: type) -> Value:
        return self if model is None else self._read(model)  # type: ignore[return-value]


def _lag(record: FitRecord) -> pq.Quantity:
    lags = record.lags
    return (lags[0] if (lags == lags[0]).all() else lags) * record.bin_size * pq.s


def _filler(record: FitRecord) -> tuple[np.ndarray, np.ndarray] | None:
    return None if record.precision is None else (record.count_mean, record.precision)


class _Fitted:
    """The fitted attributes that all have, kept apart because annotated fields are parameters."""

    if TYPE_CHECKING:
        _fit_record: FitRecord
        state_: tuple[str, ...]

    bin_size_ = _Recorded(lambda record: record.bin_size * pq.s)
    count_mean_ = _Recorded(lambda record: record.count_mean)
    fast_speed_ = _Recorded(lambda record: record.tracking and record.tracking.fast_speed)
    filler_ = _Recorded(_filler)
    has_position_ = _Recorded(lambda record: record.layout.fills_position)
    lag_ = _Recorded(_lag)
    lag_bins_ = _Recorded(lambda record: record.lags)
    left_out_ = _Recorded(lambda record: record.left_out)
    length_unit_ = _Recorded(lambda record: record.layout.length_unit)
    mean_position_ = _Recorded(lambda record: record.mean_position)
    n_dims_ = _Recorded(lambda record: record.layout.n_channels)
    unit_ids_ = _Recorded(lambda record: record.unit_ids)
    used_unit_ids_ = _Recorded(lambda record: record.used_unit_ids)


class Model(Parameterised, _Fitted):
    """What a subclass of `Decoder` writes. Only `name`, `learn` and `advance` are needed."""

    name: ClassVar[str] = ""
    handles_missing: ClassVar[bool] = False
    """Whether `advance` takes NaN counts. If not, they are filled in from the bin's other units."""
    non_negative_input: ClassVar[bool | None] = None
    """Whether the model needs counts of zero or more. Aligning sessions gives negative ones, which
    are then clipped. With None, the model is tried on a few negative counts to find out."""
    _relearns_tuning: ClassVar[bool] = False  # so `relearn` can take changed units as they come
    _shrinks_noise: ClassVar[bool] = False  # by itself, unless it `_skips` the step "shrinkage"

    @property
    def outputs(self) -> tuple[str, ...]:
        """The levels in the columns of an `Estimate`. Of position and velocity, one is enough.

        By default those of the ``state`` parameter, or else position and velocity.
        """
        return getattr(self, "state_", MOVEMENT)

    def learn(self, training: Training) -> None:
        """Fit the model, and keep it in attributes whose names end in an underscore.

        Those are saved, so they hold only arrays, numbers, text, lists, tuples, dicts, decoders
        and scikit-learn's models.
        """
        raise NotImplementedError(f"{type(self).__name__} must define learn(training).")

    def prepare(self) -> None:
        """Build whatever is derived from the fitted attributes. Called after a fit and a load."""

    def begin(self) -> Any:
        """New memory for the start of a stretch: any object that `advance` can change in place."""
        return None

    def advance(self, counts: np.ndarray, memory: Any) -> Estimate:
        """Decode the next (bins, units) counts of a stretch, and update `memory`.

        The result must not depend on how a stretch is cut into calls: live, each has one bin.
        """
        raise NotImplementedError(f"{type(self).__name__} must define advance(counts, memory).")

    def anchor(self, memory: Any, state: np.ndarray) -> None:
        """Take `state` as the truth about the next bin, for ``initial="true"``.

        It is (3 × dims,): position, velocity and acceleration, with NaN for what is not known.
        """

    def revise(self, estimate: Estimate) -> Estimate:
        """Improve the causal estimate of a whole stretch with hindsight. It enables `smooth`."""
        return estimate

    def relearn(self, update: Update) -> None:
        """Replace the fitted attributes by ones that include new data, for `recalibrate`.

        Change no array in place, and keep the memory's shape: a running stream is still using both.
        Without this method, `learn` is called again on the kept training bins and the new ones.
        """

    @_Offered
    def uses_labels(self) -> bool:
        """Whether `cue` must be told each bin's true epoch. The estimate is then marked so."""
        return False

    def cue(self, memory: Any, label: str) -> None:
        """Take `label` as the true epoch of the bins to come."""

    @_Offered
    def variables(self) -> dict[str, Variable]:
        """What a fitted decoder estimates, in the order of the columns that a stream returns."""
        return self._recorded().layout.variables

    @_Offered
    def input_features(self) -> Features | None:
        """What the training data's counts held. None for a file of version 1, which never said."""
        return self._recorded().given

    @_Offered
    def trained_on(self) -> Mapping[str, Any]:
        """The ``origin`` of the training data."""
        return self._recorded().origin

    @_Offered
    def preprocessing(self) -> Preprocessing:
        """The steps between the data and the model, in order. Print it to read what each does.

        Each has a ``name``, a ``description``, the ``unit_ids`` that it touches, and ``is_on``.
        """
        return list_steps(self)

    def _skips(self, step: str) -> bool:
        return not self._fit_record.runs(step)

    def _describe_shrinkage(self) -> str:
        """What the step "shrinkage" does, or nothing if the model has no such step."""
        if not self._shrinks_noise or not is_auto(getattr(self, "shrinkage", "auto")):
            return ""
        return (
            "Pulls the noise covariance Q toward its diagonal if there are under ten bins a unit."
        )

    @property
    def _is_cued(self) -> bool:
        """`uses_labels`, which without a `cue` is only a plugin's own word."""
        return type(self).cue is not Model.cue and bool(self.uses_labels)

    @property
    def _recorded_notes(self) -> tuple[Note, ...]:
        return self._recorded().notes

    def _recorded(self) -> FitRecord:
        if "_fit_record" not in vars(self):
            raise InputError(f"This {self.name} decoder is not fitted. Call fit(data) first.")
        return self._fit_record
