"""`Decoder`: the base class that turns a model on plain arrays into a full decoder."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from neo_decoders.core import decoding, saving
from neo_decoders.core.fitting import Request, set_up
from neo_decoders.core.layout import as_state, check_outputs
from neo_decoders.core.model import Model
from neo_decoders.core.parameters import shared_params, skipped_steps
from neo_decoders.core.preprocessing import lags_in_words, list_steps
from neo_decoders.core.sessions.adapting import adapt_to_spikes
from neo_decoders.core.sessions.drift_table import drift_table
from neo_decoders.core.sessions.pooling import as_sessions
from neo_decoders.core.sessions.recalibration import new_bins, relearnt
from neo_decoders.core.sessions.session import new_session
from neo_decoders.core.stream import Stream
from neo_decoders.core.training import Training
from neo_decoders.data.assembly.adapters import converter_advice
from neo_decoders.data.binned import Binned, without
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time, format_time
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.messages import listing
from neo_decoders.notes import Note, attach, collect, merge, publish

if TYPE_CHECKING:
    import pandas as pd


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
    skip_steps
        The protective steps of `preprocessing` to turn off, by name, or ``"all"``. They are
        ``near_copies``, ``artefacts``, ``rare_units``, ``baseline_tracking``, ``running_zscore``,
        ``drift_detection``, ``unit_guard`` and ``shrinkage``.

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
    skip_steps: Sequence[str] | str = ()

    def fit(self, data: Any) -> Self:
        """Learn from a recording, and return the decoder.

        Parameters
        ----------
        data
            A Block, a Segment, a list of Segments or a Binned. A list of Blocks or of Binned is
            several sessions, oldest first, whose units may differ. The decoder is then ready for
            more of the last one, and for any other after `adapt`.
        """
        with collect("fit") as joining:
            sessions = as_sessions(data, self.bin_size)
        if not sessions[0].variables and (advice := converter_advice(data)):
            raise InputError(f"The training data has no kinematics or other behaviour.{advice}")
        with collect("fit") as made:
            fresh = self._fitted_clone(sessions)  # a fit that fails leaves this decoder as it was
        self.__dict__ = vars(fresh) | self.get_params()
        self._keep_notes(*(each.notes for each in sessions), joining, made)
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
        return decoding.decode(self, data, initial)

    def smooth(self, data: Any, initial: str = "mean") -> Decoded:
        """The offline estimate, which also uses later spikes. The arguments are as in `decode`."""
        if type(self).revise is Model.revise:
            raise InputError(f"{self.name} has no smoother. Decode without, or use kalman.")
        return decoding.decode(self, data, initial, smooth=True)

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
            The units that will arrive, in their order. By default `unit_ids_`, or those of the
            session that the decoder was adapted to if they are others.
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

    def adapt(self, data: Any) -> Self:
        """Fit the decoder to a new session from its spikes alone, and return it.

        Give a minute or two of the session, during the usual task. Rates and gains may have
        changed, and units may have died, appeared or been swapped. From then on `decode` and
        streams also follow slow drift. Each call replaces the last, and the model stays as it is.

        Raises
        ------
        ValueError
            If too few units are still recognisable. `recalibrate` can cope with that.
        """
        record = self._recorded()
        with collect("adapt") as made:
            session = new_session(record, data)
            adaptation = adapt_to_spikes(record, session)
        adaptation = adaptation._replace(non_negative=self._needs_non_negative())
        self._fit_record = record._replace(adaptation=adaptation, learnt=record.last_learnt)
        lasting = (each for each in record.notes if each.stage != "adapt")
        self._keep_notes(lasting, session.data.notes, made)
        return self

    def recalibrate(self, data: Any, *, half_life: Time | None = None) -> Self:
        """Learn from more spikes and behaviour on top of all that was learnt, and return it.

        The data may be of a new session, even with wholly new units: it is adapted to, by its
        behaviour too. The lag stays. A running stream takes the result with `Stream.update`.

        Parameters
        ----------
        data
            A recording with the variables of the fit.
        half_life
            Whatever was learnt loses half its weight with so much newer data. A Kalman filter
            that has not been adapted then takes its units as they come, and forgets its way to
            them. By default a session that has changed counts as much as all before it, and one
            that has not counts bin for bin.
        """
        record = self._recorded()
        with collect("recalibrate") as made:
            new = new_bins(self, data, half_life, self._needs_non_negative())
            self.__dict__ = vars(relearnt(self, new, half_life))
        self._keep_notes(record.notes, new.data.notes, made)
        return self

    def drift(self, data: Any) -> "pd.DataFrame":
        """How far each unit of `data`, and the population, is from what the decoder knows.

        That is the session it was last fitted on or adapted to. No behaviour is needed.

        Returns
        -------
        A row for each unit, by id, and a last row ``"population"``. ``status`` is "stable", "rate
        changed", "retuned", "silent", "missing" or "new", and a ``distance`` above 1 is a change.
        docs/sessions.md describes the other columns.
        """
        record = self._recorded()
        with collect("analyse") as made:
            session = new_session(record, data)
            table = drift_table(record, session)
        attach(table, merge(record.notes, session.data.notes, made))
        return table

    def save(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write one file that `load_decoder` reads. A failure leaves an older file as it was."""
        saving.save(self._fitted(), path, overwrite=overwrite)

    def describe(self) -> dict[str, str]:
        """What the fit used and chose, in words. Subclasses add their own entries."""
        used = len(self._fitted().used_unit_ids_)
        facts = {
            "bin size": format_time(float(self.bin_size_)),
            "units": f"{used} of {len(self.unit_ids_)}",
        }
        record = self._fit_record
        if record.layout.others:
            facts["variables"] = listing(record.layout.variables)
        if record.given is not None and (record.given.kind != "counts" or record.given.smoothing):
            facts["fitted on"] = str(record.given)
        if record.kernel is not None:
            facts["rate kernel"] = record.kernel.kernel
        if record.earlier_fingerprints:
            facts["sessions"] = str(len(record.earlier_fingerprints) + 1)
        if record.adaptation is not None and not record.adaptation.is_learnt:
            seconds = format_time(record.adaptation.profile.baseline.n_bins * record.bin_size)
            facts["adapted to"] = f"{seconds} of {len(record.input_ids)} units"
        if hasattr(self, "lag"):
            facts["lag"] = lags_in_words(record)
        facts["preprocessing"] = list_steps(self).in_brief()
        return facts

    # For the package's own use

    def _fitted_clone(self, sessions: list[Binned]) -> "Decoder":
        inherited = vars(self).get("_inherited_skips", ())

        def fitted(non_negative: bool) -> Decoder:
            fresh = self.clone()
            fresh.learn(fresh._begin_fit(*sessions, non_negative=non_negative, skipped=inherited))
            fresh.prepare()
            check_outputs(fresh._fit_record.layout, fresh.outputs)
            return fresh

        if len(sessions) == 1 or self.non_negative_input is not None:
            return fitted(bool(self.non_negative_input))
        # Aligned sessions have negative counts, and only a trial shows if this model takes them.
        with collect(hold=True) as held:
            try:
                fresh: Decoder | None = fitted(False)
            except ValueError:  # one with another cause is raised again below
                fresh = None
        if fresh is None or fresh._needs_non_negative():
            return fitted(True)
        for each in held:
            publish(each)
        return fresh

    def _begin_fit(
        self, *sessions: Binned, non_negative: bool = False, skipped: tuple[str, ...] = ()
    ) -> Training:
        """Take on what every fit finds, and return what the model learns from."""
        self.check_params()
        if hasattr(self, "state"):
            self.state_ = as_state(self.state)
        request = Request(
            shared_params(self),
            getattr(self, "outputs", MOVEMENT),  # a model may know its own only once fitted
            self.handles_missing,
            tuple(dict.fromkeys(skipped_steps(self) + skipped)),
            non_negative,
        )
        self._fit_record, training = set_up(sessions, request)
        return training

    def _fit_as_member(self, data: Binned, skipped: tuple[str, ...] = ()) -> Self:
        """A fitted copy for use inside a decoder that skips these steps.

        That decoder masks the artefacts, warns of drift, and keeps the sample of training bins.
        """
        member = self.clone()
        vars(member)["_inherited_skips"] = (*skipped, "artefacts", "drift_detection")
        member.fit(data)
        member._fit_record = member._fit_record._replace(sample=None)
        return member

    def _needs_non_negative(self) -> bool:
        """`non_negative_input`, or without that tag whether negative counts break the model."""
        if self.non_negative_input is not None:
            return bool(self.non_negative_input)
        memory, counts = self.begin(), np.outer([1, -1, 1], np.abs(self.count_mean_))
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, ArithmeticError):
            if self._is_cued:
                self.cue(memory, "")
            return not np.isfinite(self.advance(counts, memory).mean).all()
        return True

    @property
    def _shares_folds(self) -> bool:
        """Whether `_fit_without` is cheaper for many spans at once than for each by itself."""
        return False

    def _fit_without(self, data: Binned, spans: Sequence[tuple[int, int]]) -> Iterator[Self]:
        """For each (start, stop) span of bins, a copy fitted on all the other bins."""
        return (self.clone().fit(without(data, *span)) for span in spans)

    def _keep_notes(self, *lists: Iterable[Note]) -> None:
        self._fit_record = self._fit_record._replace(notes=merge(*lists))

    def _fitted(self) -> Self:
        self._recorded()
        return self
