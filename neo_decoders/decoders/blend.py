"""A weighted sum of any decoders, with weights that held-out training data chooses."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from neo_decoders.core.conversion import own_conversion
from neo_decoders.core.decoder import Decoder
from neo_decoders.core.decoding import Run
from neo_decoders.core.model import Estimate
from neo_decoders.core.sample import with_counts
from neo_decoders.core.training import Training
from neo_decoders.core.validation import Folds, HeldOut, folds_worth_testing
from neo_decoders.data.binned import Binned, without
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.decoders.stacking import check_jobs, describe_weights, run_jobs, stack
from neo_decoders.exceptions import InputError
from neo_decoders.filters.ensembles import blended, widen
from neo_decoders.filters.linalg import has_nan
from neo_decoders.messages import spell
from neo_decoders.notes import Note, collect, note, publish

# The blend's own fit has seen the same data, and has reported these already.
_SHARED_TOPICS = ("unused_units", "more_units_than_bins", "missing_behaviour", "drift")


class Blend(Decoder):
    """Decoders that run side by side, each with its own lag and transform. `blend` makes one.

    The training data is cut into five consecutive folds, and members that were fitted on four
    decode the fifth. Those estimates choose each channel's weights and the width of the intervals.

    Parameters
    ----------
    decoders
        Two or more. They are copied, and only their parameters count.
    n_jobs
        How many processes fit them, as in joblib. It does not change the result.

    Attributes
    ----------
    members_
        The decoders, fitted on all the training data, by name.
    weights_, channel_weights_, validation_r2_, error_model_
        As in `Auto`. The variances follow from the members' disagreement and the estimate.
    """

    name = "blend"
    handles_missing = True

    decoders: Sequence[Decoder] = ()
    n_jobs: int | None = None

    def check_params(self) -> None:
        super().check_params()
        check_jobs(self.n_jobs)
        given = self.decoders if isinstance(self.decoders, list | tuple) else ()
        if len(given) < 2 or not all(isinstance(each, Decoder) for each in given):
            raise InputError(
                f"A blend needs two or more decoders, and got {self.decoders!r}. Write, for "
                'example, nd.blend("auto", "gru").',
                option="decoders",
            )
        if sizes := [each.name for each in given if each.bin_size is not None]:
            raise InputError(
                f"{sizes[0]} has its own bin size, but a blend's members share their bins. Give "
                f"{spell('bin_size')} to the blend instead.",
                option="bin_size",
            )

    @property
    def outputs(self) -> tuple[str, ...]:
        """Velocity alone, if no member has more."""
        only_velocity = hasattr(self, "summed_") and all(self.summed_)
        return ("velocity",) if only_velocity and not self._fit_record.layout.others else MOVEMENT

    @property
    def uses_labels(self) -> bool:
        return any(member.uses_labels for member in self.members_.values())

    def learn(self, training: Training) -> None:
        folds, names = folds_worth_testing(training), _distinct_names(self.decoders)
        self.movement_mean_, self.movement_variance_ = folds.mean, folds.truth.var(axis=0)
        data = self._own_bins(training)
        spans = [_span(folds.index[: len(data)] == fold) for fold in folds.tested]
        fits = [partial(_fitted, each, self._fit_record.skipped) for each in self.decoders]
        jobs: list[Callable[[], Any]] = [partial(fit, data) for fit in fits]
        jobs += [partial(_held_out, fit, data, *span) for fit in fits for span in spans]
        results = run_jobs(jobs, len(jobs), self.n_jobs, "Fitting the blend's members")
        self.members_ = {}
        for name, (member, made) in zip(names, results, strict=False):
            self.members_[name] = member
            for each in made:
                if each.topic not in _SHARED_TOPICS:
                    publish(each._replace(message=f"In {name}: {each.message}"))
        self.summed_ = [run.readout.integrates for run in self.begin()]
        bins = np.concatenate([np.arange(*span) for span in spans])
        values = np.split(np.vstack(results[len(names) :]), len(names))
        self._combine(folds, self._estimates([each[folds.scored[bins]] for each in values]))

    def _own_bins(self, training: Training) -> Binned:
        """The counts as `advance` will get them, without the copies that a recalibration adds."""
        counts = (training._with_gaps() or training).counts
        data = with_counts(training._data, counts, self.used_unit_ids_)
        return data[: training.originals.max() + 1]

    def _combine(self, folds: Folds, estimates: np.ndarray) -> None:
        takes_part = np.ones((len(estimates), estimates.shape[2]))
        takes_part[self._drifting(), : self._fit_record.layout.n_axes] = 0
        if drifting := np.array([*self.members_])[self._drifting()].tolist():
            note(
                "left out",
                "summed_position",
                f"Position from {', '.join(drifting)} is a running sum of velocity, which drifts, "
                "so it gets no weight.",
                drifting,
            )
        found = stack(folds, [*self.members_], estimates, takes_part / takes_part.sum(axis=0))
        self.channel_weights_, blend, self.weights_, self.validation_r2_ = found
        self.error_model_ = folds.error_model(HeldOut(blend, self._spread(estimates, blend)))

    def _drifting(self) -> np.ndarray:
        """(members,) those whose position is only a running sum, where another's is not."""
        return np.array(self.summed_) & (not all(self.summed_))

    def _estimates(self, values: list[np.ndarray]) -> np.ndarray:
        """(members, bins, 2 × dims) from each member's variables, side by side as in a stream."""
        layout, mean = self._fit_record.layout, self.movement_mean_
        estimates = np.array([layout.from_stream(each) for each in values])
        estimates[self._drifting(), :, : layout.n_axes] = np.nan
        return np.where(np.isnan(estimates), mean, estimates)

    def _spread(self, estimates: np.ndarray, blend: np.ndarray) -> np.ndarray:
        return (self.channel_weights_[:, None] * (estimates - blend) ** 2).sum(axis=0)

    def describe(self) -> dict[str, str]:
        return super().describe() | describe_weights(self.weights_, self.validation_r2_)

    def begin(self) -> list[Run]:
        records = ((member, member._recorded()) for member in self.members_.values())
        return [Run(member, own.used_columns, own_conversion(own)) for member, own in records]

    def advance(self, counts: np.ndarray, memory: list[Run]) -> Estimate:
        estimates = self._estimates([run.readout(run.advance(counts).mean) for run in memory])
        mean = blended(estimates, self.channel_weights_, self.movement_mean_)
        spread = self._spread(estimates, mean)[:, :, None] * np.eye(mean.shape[1])
        covariance = widen(self.error_model_, mean - self.movement_mean_, spread)
        if has_nan(counts):
            # Not all members have variances that grow as units go missing. This rule, set by hand,
            # adds little for a few units, and the behaviour's whole variance when all are missing.
            lost = np.isnan(counts).mean(axis=1) ** 2
            covariance += lost[:, None, None] * np.diag(self.movement_variance_)
        kept = slice(-self.n_dims_ * len(self.outputs), None)
        return Estimate(mean[:, kept], covariance[:, kept, kept])

    def anchor(self, memory: list[Run], state: np.ndarray) -> None:
        layout = self._fit_record.layout
        for run in memory:
            truth = state.reshape(3, -1).copy()
            if run.readout.layout.level != layout.level:
                truth[:, layout.n_axes :] = np.nan
            run.anchor(truth)

    def cue(self, memory: list[Run], label: str) -> None:
        for run in memory:
            if run.model.uses_labels:
                run.model.cue(run.memory, label)


def _distinct_names(decoders: Sequence[Decoder]) -> list[str]:
    """Each one's name, with its place in the list if that is taken twice, or by the blend."""
    names = [each.name for each in decoders]
    taken = [*names, Blend.name]
    return [
        f"{name} {place}" if taken.count(name) > 1 else name for place, name in enumerate(names, 1)
    ]


def _span(chosen: np.ndarray) -> tuple[int, int]:
    bins = np.flatnonzero(chosen)
    return int(bins[0]), int(bins[-1]) + 1


def _fitted(decoder: Decoder, skipped: tuple[str, ...], data: Binned) -> tuple[Decoder, list[Note]]:
    """A fitted member, and its notes, which a worker process cannot publish itself."""
    with collect("fit", hold=True) as made:
        member = decoder._fit_as_member(data, skipped)
    return member, made


def _held_out(
    fit: Callable[[Binned], tuple[Decoder, list[Note]]], data: Binned, start: int, stop: int
) -> np.ndarray:
    """The variables in some bins, side by side, as decoded by a fit to all the other bins."""
    # The fit to all the data reports whatever matters. A plugin may warn without a note.
    with collect(hold=True), warnings.catch_warnings(action="ignore", category=UserWarning):
        member, _ = fit(without(data, start, stop))
        decoded = member.decode(data[start:stop])
    return np.hstack([decoded.values(name).magnitude for name in decoded.variables])
