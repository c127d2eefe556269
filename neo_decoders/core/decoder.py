"""`Decoder`: the base class that turns a model on plain arrays into a full decoder."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from neo_decoders.core import offline, storage
from neo_decoders.core.fitting import set_up
from neo_decoders.core.layout import as_state
from neo_decoders.core.model import Model
from neo_decoders.core.readout import check_outputs
from neo_decoders.core.recalibration import prepare_update
from neo_decoders.core.stream import Stream
from neo_decoders.core.training import Training
from neo_decoders.data.binned import Binned, without
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time, format_time
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.errors import listing
from neo_decoders.files import PathLike

_SHARED_PARAMETERS = ("baseline_half_life", "guard_units", "lag", "rate_kernel", "transform")


class Decoder(Model):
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
    guard_units
        Notice single units whose rate has changed since training, and take the change out.
    rate_kernel
        Run on Elephant's causal rate estimate, offline and live: the standard deviation of its
        exponential kernel.

    Attributes
    ----------
    bin_size_, length_unit_, n_dims_
        Those of the training data. `variables` has the details of all that is decoded.
    unit_ids_
        All units of the training data, in its order.
    left_out_
        The reason, by id, for each unit that the fit did not use.
    used_unit_ids_
        The others: the order of every fitted array's units axis.
    lag_
        How long spikes lead the behaviour: one time, or one for each used unit if they differ.
    """

    bin_size: Time | None = None
    baseline_half_life: Time | None = None
    guard_units: bool = False
    rate_kernel: Time | None = None

    def fit(self, data: Any) -> Self:
        """Learn from a Block, a Segment, a list of Segments or a Binned, and return the decoder."""
        fresh = self.clone()  # a fit that fails leaves this decoder as it was
        fresh.learn(fresh._begin_fit(as_binned(data, self.bin_size)))
        fresh.prepare()
        check_outputs(fresh._fit_record.layout, fresh.outputs)
        self.__dict__ = vars(fresh) | self.get_params()
        return self

    def decode(self, data: Any, initial: str = "mean") -> Decoded:
        """The causal estimate, one row for each bin. The data needs no behaviour.

        Parameters
        ----------
        data
            What `fit` takes, a list of SpikeTrains, or Elephant's ``BinnedSpikeTrain``. Units are
            matched by id, except in the last, which has none and must keep the training order.
            Counts or rates are converted to whichever the decoder was fitted on.
        initial
            ``"mean"`` starts each stretch from the training mean. ``"true"`` also resets to the
            true state at each trial's start, and the result is marked as having done so.
        """
        return offline.decode(self, data, initial)

    def smooth(self, data: Any, initial: str = "mean") -> Decoded:
        """The offline estimate, which also uses later spikes. The arguments are as in `decode`."""
        if type(self).revise is Model.revise:
            raise ValueError(f"{self.name} has no smoother. Decode without, or use kalman.")
        return offline.decode(self, data, initial, smooth=True)

    def stream(
        self,
        unit_ids: Iterable[Any] | None = None,
        *,
        t_start: Time = "0 s",
        wait: Time = "0 ms",
        dead_after: Time | None = None,
        kind: str | None = None,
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
        kind
            Whether `Stream.step` will get plain ``"counts"`` or ``"rates"``. By default it gets
            what the training data held, smoothed if that was.
        """
        return Stream(self, unit_ids, t_start, wait, dead_after, kind)

    def recalibrate(self, data: Any, *, half_life: Time) -> Self:
        """Update a fitted decoder of the Kalman family from new data, and return it.

        Whatever was learnt loses half its weight with each `half_life` of newer data. The units and
        the lag stay those of the fit. A running stream takes the result with `Stream.update`.
        """
        if type(self).relearn is Model.relearn:
            raise ValueError(f"{self.name} cannot be recalibrated. Fit it again, or use kalman.")
        fresh = copy.copy(self)
        fresh._fit_record, update = prepare_update(self._recorded(), data, half_life)
        fresh.relearn(update)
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
        record = self._fit_record
        if record.layout.others:
            facts["variables"] = listing(self.variables)
        if record.given is not None and (record.given.kind != "counts" or record.given.smoothing):
            facts["fitted on"] = str(record.given)
        if record.kernel is not None:
            facts["rate kernel"] = record.kernel.kernel
        if hasattr(self, "lag"):
            facts["lag"] = " to ".join(dict.fromkeys(map(format_time, lags[[0, -1]])))
        return facts

    # For the package's own use

    def _begin_fit(self, data: Binned) -> Training:
        """Take on what every fit finds, and return what the model learns from."""
        self.check_params()
        if hasattr(self, "state"):
            self.state_ = as_state(self.state)
        settings = {name: getattr(self, name) for name in _SHARED_PARAMETERS if hasattr(self, name)}
        outputs = getattr(self, "outputs", MOVEMENT)  # a model may know its own only once fitted
        self._fit_record, training = set_up(data, settings, outputs, self.handles_missing)
        return training

    @property
    def _shares_folds(self) -> bool:
        """Whether `_fit_without` is cheaper for many spans at once than for each by itself."""
        return False

    def _fit_without(self, data: Binned, spans: Sequence[tuple[int, int]]) -> Iterator[Self]:
        """For each (start, stop) span of bins, a copy fitted on all the other bins."""
        return (self.clone().fit(without(data, *span)) for span in spans)

    def _fitted(self) -> Self:
        self._recorded()
        return self
