"""`Decoder`: the base class that turns a model on plain arrays into a full decoder."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned, without
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time, format_time
from neo_decoders.decoders import fitting, offline, storage
from neo_decoders.decoders.estimate import Estimate
from neo_decoders.decoders.intake import Filler, Intake
from neo_decoders.decoders.parameters import Parameterised
from neo_decoders.decoders.recalibration import Update, prepare_update
from neo_decoders.decoders.stream import Stream
from neo_decoders.decoders.training import Training
from neo_decoders.files import PathLike


class _Fitted:
    """The types of the fitted attributes, kept apart because annotated fields are parameters."""

    if TYPE_CHECKING:
        bin_size_: pq.Quantity
        count_mean_: np.ndarray
        fast_speed_: float
        filler_: Filler | None
        has_position_: bool
        lag_bins_: np.ndarray
        left_out_: dict[str, str]
        length_unit_: str
        mean_position_: np.ndarray
        n_dims_: int
        state_: tuple[str, ...]
        unit_ids_: tuple[str, ...]


class Decoder(Parameterised, _Fitted):
    """The base of all decoders.

    A subclass sets `name`, declares its parameters as annotated fields with defaults, and writes
    `learn` and `advance`. If it declares ``lag``, ``transform`` or ``state``, they are checked and
    applied for it. ``get_params``, ``set_params`` and ``clone`` work as in scikit-learn.

    Parameters
    ----------
    bin_size
        The bins in which Neo objects are counted. By default those that the data came in, or 50 ms.
    baseline_half_life
        Follow drifting baselines without labels: each unit's running mean, with this half-life, is
        held at its training mean, and the bias that fast movements show is taken off the velocity.
        It must span many movements: 20 s or more.

    Attributes
    ----------
    bin_size_, length_unit_, n_dims_
        Those of the training data.
    unit_ids_
        All units of the training data, in its order.
    left_out_
        The reason, by id, for each unit that the fit did not use.
    """

    name: ClassVar[str] = ""
    handles_missing: ClassVar[bool] = False
    """Whether `advance` takes NaN counts. If not, they are filled in from the bin's other units."""

    bin_size: Time | None = None
    baseline_half_life: Time | None = None

    # What users call

    def fit(self, data: Any) -> Self:
        """Learn from a Block, a Segment, a list of Segments or a Binned, and return the decoder."""
        fresh = self.clone()  # a fit that fails leaves this decoder as it was
        fresh.check_params()
        training = fitting.set_up(fresh, as_binned(data, self.bin_size))
        with fitting.protecting(fresh):
            fresh.learn(training)
        fresh.prepare()
        self.__dict__ = vars(fresh) | self.get_params()
        return self

    def decode(self, data: Any, initial: str = "mean") -> Decoded:
        """The causal estimate, one row for each bin. The data needs no kinematics.

        Parameters
        ----------
        data
            What `fit` takes, a list of SpikeTrains, or Elephant's ``BinnedSpikeTrain``. Units are
            matched by id, except in the last, which has none and must keep the training order.
        initial
            ``"mean"`` starts each stretch from the training mean. ``"true"`` also resets to the
            true state at each trial's start, and the result is marked as having done so.
        """
        return offline.decode(self._fitted(), data, initial)

    def smooth(self, data: Any, initial: str = "mean") -> Decoded:
        """The offline estimate, which also uses later spikes. The arguments are as in `decode`."""
        if type(self)._revise is Decoder._revise:
            raise ValueError(f"{self.name} has no smoother. Decode without, or use kalman.")
        return offline.decode(self._fitted(), data, initial, smooth=True)

    def stream(
        self,
        unit_ids: Iterable[Any] | None = None,
        *,
        t_start: Time = "0 s",
        wait: Time = "0 ms",
        dead_after: Time | None = None,
    ) -> Stream:
        """A live decoder, compiled and ready for its first bin.

        Parameters
        ----------
        unit_ids
            The units that will arrive, in their order. By default `unit_ids_`.
        t_start
            When the first bin starts, on the clock of the spikes given to `Stream.feed`.
        wait
            How long `Stream.feed` keeps a bin open for late spikes.
        dead_after
            A unit that has been silent this long counts as unobserved, until it fires again.
        """
        return Stream(self._fitted(), unit_ids, t_start, wait, dead_after)

    def recalibrate(self, data: Any, *, half_life: Time) -> Self:
        """Update a fitted decoder of the Kalman family from new data, and return it.

        Whatever was learnt loses half its weight with each `half_life` of newer data. The units and
        the lag stay those of the fit. A running stream takes the result with `Stream.update`.
        """
        if type(self)._relearn is Decoder._relearn:
            raise ValueError(f"{self.name} cannot be recalibrated. Fit it again, or use kalman.")
        fresh, update = copy.copy(self._fitted()), prepare_update(self, data, half_life)
        fresh._relearn(update)
        fresh.prepare()
        self.__dict__ = vars(fresh)
        return self

    def save(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write one file that `load_decoder` reads. A failure leaves an older file as it was."""
        storage.save(self._fitted(), path, overwrite=overwrite)

    def describe(self) -> dict[str, str]:
        """What the fit used and chose, in words. Subclasses add their own entries."""
        used, lags = len(self._fitted().used_unit_ids_), np.unique(self.lag_.magnitude)
        facts = {
            "bin size": format_time(float(self.bin_size_)),
            "units": f"{used} of {len(self.unit_ids_)}",
        }
        if hasattr(self, "lag"):
            facts["lag"] = " to ".join(dict.fromkeys(map(format_time, lags[[0, -1]])))
        return facts

    @property
    def used_unit_ids_(self) -> tuple[str, ...]:
        """The units that the fit used: the order of every fitted array's units axis."""
        return tuple(unit for unit in self.unit_ids_ if unit not in self.left_out_)

    @property
    def lag_(self) -> pq.Quantity:
        """How long spikes lead the movement: one time, or one for each used unit if they differ."""
        lags = self.lag_bins_
        return (lags[0] if (lags == lags[0]).all() else lags) * self.bin_size_

    # What a subclass writes

    @property
    def outputs(self) -> tuple[str, ...]:
        """The variables in the columns of an `Estimate`. Of position and velocity, one is enough.

        By default those of the ``state`` parameter, or else position and velocity.
        """
        return getattr(self, "state_", ("position", "velocity"))

    def learn(self, training: Training) -> None:
        """Fit the model, and keep it in attributes whose names end in an underscore.

        Those are saved, so they hold only arrays, numbers, text, lists, tuples, dicts and decoders.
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

    # For the package's own use

    @property
    def _uses_labels(self) -> bool:
        """Whether `_cue` must be told each bin's true epoch label."""
        return False

    def _cue(self, memory: Any, label: str) -> None:
        """Take `label` as the true epoch of the bins to come."""

    def _relearn(self, update: Update) -> None:
        """Replace the fitted attributes by ones that include new data. None is changed in place."""

    def _revise(self, estimate: Estimate) -> Estimate:
        """Smooth the causal estimate of a whole stretch."""
        return estimate

    @property
    def _shares_folds(self) -> bool:
        """Whether `_fit_without` is cheaper for many spans at once than for each by itself."""
        return False

    def _fit_without(self, data: Binned, spans: Sequence[tuple[int, int]]) -> Iterator[Self]:
        """For each (start, stop) span of bins, a copy fitted on all the other bins."""
        return (self.clone().fit(without(data, *span)) for span in spans)

    def _intake(self, columns: np.ndarray, filler: Filler | None) -> Intake:
        return Intake(columns, getattr(self, "transform", None) == "sqrt", self.lag_bins_, filler)

    def _fitted(self) -> Self:
        if not hasattr(self, "unit_ids_"):
            raise ValueError(f"This {self.name} decoder is not fitted. Call fit(data) first.")
        return self
