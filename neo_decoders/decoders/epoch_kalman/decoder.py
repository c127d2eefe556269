"""A Kalman filter whose model changes with the epoch of a reach: slow, fast, hold or dial-in."""

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.layout import as_state, select_state
from neo_decoders.core.model import Estimate, Update
from neo_decoders.core.parameters import Lag
from neo_decoders.core.regularisation import check_shrinkage, default_shrinkage
from neo_decoders.core.training import (
    RARE_BINS,
    Training,
    check_enough,
    known,
    lean,
    transition_moments,
)
from neo_decoders.data.conventions import EPOCH_LABELS, has_label
from neo_decoders.decoders.epoch_kalman.fitting import (
    POOLED,
    UNLABELLED,
    fit_encodings,
    fit_epoch_dynamics,
    grouped_moments,
    in_order,
    numbered,
    training_labels,
)
from neo_decoders.decoders.epoch_kalman.switching import (
    ByLabel,
    Inferred,
    Models,
    Phases,
    Soft,
    SwitchState,
)
from neo_decoders.exceptions import InputError
from neo_decoders.filters.modes.encodings import ModeEncodings
from neo_decoders.filters.modes.hmm import count_chain
from neo_decoders.filters.moments import LinearGaussian, Moments, condition
from neo_decoders.messages import (
    check_choice,
    check_count,
    listing,
    spell,
    spell_call,
    unknown_name,
)
from neo_decoders.notes import note, warn

SWITCHES = ("inferred", "soft", "labels")


class EpochKalman(Decoder):
    """Dynamics and tuning fitted for each labelled epoch of the training data.

        x[t] = A_s x[t-1] + b_s + w          w ~ N(0, W_s)
        z[t - lag] = H_s x[t] + c_s + q      q ~ N(0, Q_s),   s = the epoch of bin t

    Bins without a label get a model of their own. Training data with no labels at all is cut into
    slow and fast movement by its speed. The decoded ``mode_probabilities`` have a column for each
    of `mode_names_`, and that of ``"hold"`` serves as a click signal.

    Parameters
    ----------
    switch
        ``"inferred"``: a causal HMM reads the epoch from the spikes, and the likeliest one's model
        is used, unless the spikes favour the pooled model.
        ``"soft"``: the switching Kalman filter blends all epochs by their probability.
        ``"labels"``: the true labels choose. They come from the real hand, so it is an upper bound.
    state, lag, transform
        As in `Kalman`.
    state_by_epoch
        Another state for some epochs, such as ``{"hold": ("position", "velocity")}``.
    steady_state
        Use each epoch's converged gain.
    n_phases
        The most hidden states into which the HMM of ``"inferred"`` cuts an epoch.
    random_state
        The seed of the k-means that finds those phases.

    Attributes
    ----------
    mode_names_
        The epochs. With ``switch="labels"`` the last is ``"pooled"``, for labels never trained on.
    epoch_bins_, rare_epochs_
        Each epoch's training bins, and the epochs with so few that they lean on the pooled model.
    labelled_by_speed_
        Whether the training data had no labels.
    tuning_, baseline_, noise_
        H (epochs, units, states), c and Q. The states are those of all epochs together, `state_`.
    transition_, transition_offset_, transition_noise_
        A, b and W, (epochs, ...).
    pooled_
        With ``switch="inferred"``, (A, b, W) and (H, c, Q) of all epochs together.
    mode_transitions_
        (epochs, epochs) the probability of going from the row's epoch to the column's.
    fit_errors_
        For each epoch, ``{"W": ..., "Q": ...}``: the Frobenius norms of the velocity's W and of Q,
        over the epoch's mean squared speed. NaN for an epoch in which nothing moves.
    """

    name = "epoch_kalman"
    non_negative_input = False
    _shrinks_noise = True
    _relearns_tuning = True
    handles_missing = True

    switch: str = "inferred"
    state: tuple[str, ...] | str = ("velocity",)
    state_by_epoch: dict[str, tuple[str, ...] | str] | None = None
    lag: Lag = "0 ms"
    transform: str | None = None
    steady_state: bool = False
    n_phases: int = 8
    random_state: int | None = 0

    def check_params(self) -> None:
        super().check_params()
        check_choice("switch", self.switch, SWITCHES)
        check_count("n_phases", self.n_phases)
        if not isinstance(self.state_by_epoch, dict | None):
            raise InputError(
                f"{spell('state_by_epoch', self.state_by_epoch)} is not usable. Give a dict, such "
                'as {"hold": ("position", "velocity")}.',
                option="state_by_epoch",
            )
        states = [as_state(each) for each in (self.state, *(self.state_by_epoch or {}).values())]
        if self.steady_state and len({"position" in state for state in states}) > 1:
            raise InputError(
                f"{spell('steady_state', True)} needs position in the state of every epoch or of "
                "none: where it is only integrated, its error never converges. Change "
                f"{spell('state_by_epoch')} or {spell('state')}.",
                option="steady_state",
            )

    def learn(self, training: Training) -> None:
        every = {name for state in (self.state_by_epoch or {}).values() for name in as_state(state)}
        self.state_ = as_state([*self.state_, *every])
        states = training.state(self.state_)
        used = training.usable & known(states)
        check_enough(used.sum(), states.shape[1] + 2)
        check_shrinkage(self, used.sum(), states.shape[1])
        self.labelled_by_speed_ = not (training.epochs != "").any()
        if self.labelled_by_speed_ and self.switch == "labels":
            raise InputError(
                f"{spell('switch', 'labels')} needs epoch labels, and the training data has none. "
                f"Label it with {spell_call('label_epochs')}, or use "
                f"{spell('switch', 'inferred')}.",
                option="switch",
            )
        labels = training_labels(training, self.labelled_by_speed_)
        names = in_order(labels[used])
        self.mode_names_ = (*names, POOLED) if self.switch == "labels" else tuple(names)
        epochs = numbered(labels, self.mode_names_)
        own, steps = self._gather(training, states, epochs, None)
        check_enough(sum(moments.weight for moments in steps), states.shape[1] + 2)

        epochs[~used] = -1
        # The chain starts at a stretch's first bin that has spikes, which the lag delays.
        follows = training.follows & np.roll(training.observed, 1)
        self.initial_, self.mode_transitions_ = count_chain(epochs, follows, len(self.mode_names_))
        phases = None
        if self.switch == "inferred":
            phases = Phases.fit(training, epochs, follows, self.n_phases, self.random_state)
        raw_noise = self._solve(own, steps, phases)
        self.epoch_bins_ = {name: round(own[number].weight) for number, name in enumerate(names)}
        self.fit_errors_ = {
            name: self._errors(number, raw_noise[number], training.velocity[epochs == number])
            for number, name in enumerate(names)
        }
        self._report()

    def relearn(self, update: Update) -> None:
        training, weights, kept = update
        if not (self.labelled_by_speed_ or (training.epochs != "").any()):
            raise InputError(
                "This decoder was fitted on labelled epochs, and the new data has none. Label it "
                f"with {spell_call('label_epochs')}."
            )
        states = training.state(self.state_)
        labels = training_labels(training, self.labelled_by_speed_)
        epochs = numbered(labels, self.mode_names_)
        own, steps = (
            [Moments(*parts) * kept + moments for parts, moments in zip(old, new, strict=True)]
            for old, new in zip(
                self.statistics_, self._gather(training, states, epochs, weights), strict=True
            )
        )
        self._report_new_labels(labels[(epochs < 0) & training.usable])
        epochs[~(training.usable & known(states))] = -1
        phases = None
        if self.switch == "inferred":
            phases = Phases(**self.phases_).updated(training, epochs, weights, kept)
        self._solve(own, steps, phases)

    def _own_columns(self) -> list[np.ndarray]:
        """For each epoch, the columns of the whole state that are its own."""
        names = np.array(self.mode_names_)
        states = dict.fromkeys(self.mode_names_, as_state(self.state))
        choices = [*self.mode_names_, "move", *EPOCH_LABELS, UNLABELLED]
        by_epoch = (self.state_by_epoch or {}).items()
        for label, state in sorted(by_epoch, key=lambda item: item[0] != "move"):
            if label not in choices:
                known_labels = dict.fromkeys(choices)
                raise unknown_name("epoch in state_by_epoch", label, known_labels, "state_by_epoch")
            if not self.has_position_ and "velocity" not in as_state(state):
                raise InputError(
                    f"The training data has no position. Add velocity to the state of {label!r}.",
                    option="state_by_epoch",
                    subjects=[label],
                )
            states |= dict.fromkeys(names[has_label(names, label)].tolist(), as_state(state))
        return [self._columns_of(state) for state in states.values()]

    def _columns_of(self, state: tuple[str, ...]) -> np.ndarray:
        return np.flatnonzero(np.isin(np.repeat(self.state_, self.n_dims_), state))

    def _gather(
        self, training: Training, states: np.ndarray, epochs: np.ndarray, weights: np.ndarray | None
    ) -> tuple[list[Moments], list[Moments]]:
        """Each epoch's moments of the rows (x, z), and of the rows (x[t-1], x[t])."""
        groups, size = np.where(training.usable & known(states), epochs, -1), len(self.mode_names_)
        steps = [transition_moments(training, states, epochs == n, weights) for n in range(size)]
        return grouped_moments(training, states, groups, size, weights), steps

    def _solve(
        self, own: list[Moments], steps: list[Moments], phases: Phases | None
    ) -> list[np.ndarray]:
        """Fit each epoch's Kalman model and the HMM's emissions. Returns each unregularised Q."""
        self.statistics_ = [[moments.parts for moments in kind] for kind in (own, steps)]
        pooled, all_steps = sum(own[1:], own[0]), sum(steps[1:], steps[0])
        size, columns = len(all_steps.mean) // 2, self._own_columns()
        leaning = [lean(moments, pooled) for moments in own]
        dynamics = [
            fit_epoch_dynamics(lean(moments, all_steps), chosen)
            for moments, chosen in zip(steps, columns, strict=True)
        ]
        shrinkage = default_shrinkage(self)
        encodings, raw_noise = fit_encodings(leaning, pooled, columns, size, shrinkage)
        self.tuning_, self.baseline_, self.noise_ = _stack(encodings)
        self.transition_, self.transition_offset_, self.transition_noise_ = _stack(dynamics)
        self.state_mean_ = pooled.mean[:size]
        self.state_covariance_ = pooled.covariance[:size, :size].copy()
        self.phases_ = {} if phases is None else phases._asdict()
        if phases is not None:
            counts = [moments.select(np.arange(size, len(pooled.mean))) for moments in own]
            self.phase_rates_, self.phase_noise_ = phases.emissions(counts, shrinkage)
            shared = self._columns_of(as_state(self.state))
            [encoding], _ = fit_encodings([pooled], pooled, [shared], size, shrinkage)
            self.pooled_ = tuple(fit_epoch_dynamics(all_steps, shared)), tuple(encoding)
        return raw_noise

    def _errors(self, epoch: int, noise: np.ndarray, velocity: np.ndarray) -> dict[str, float]:
        variable = "velocity" if "velocity" in self.state_ else "position"
        axes = self._columns_of((variable,))
        step = 1.0 if variable == "velocity" else float(self.bin_size_)
        norms = {"W": self.transition_noise_[epoch][np.ix_(axes, axes)] / step**2, "Q": noise}
        squared_speed = np.mean(np.sum(velocity**2, axis=1)) or np.nan
        return {key: float(np.linalg.norm(matrix) / squared_speed) for key, matrix in norms.items()}

    def _report(self) -> None:
        rare = {name: n for name, n in self.epoch_bins_.items() if n < RARE_BINS}
        self.rare_epochs_ = tuple(rare)
        if self.labelled_by_speed_:
            warn(
                "guessed",
                "epoch_labels",
                "The training data has no epochs, so it was labelled by speed alone. To tell holds "
                f"apart too, use {spell_call('label_epochs')}.",
            )
        elif n_bins := self.epoch_bins_.get(UNLABELLED):
            note(
                "guessed",
                "unlabelled_bins",
                f"{n_bins} training bins have no label, and are modelled as one further epoch, "
                f"{UNLABELLED!r}.",
            )
        if rare:
            warn(
                "mended",
                "rare_epochs",
                f"These epochs have under {RARE_BINS} training bins, so they lean on "
                f"the pooled model: {listing(f'{name} ({n})' for name, n in rare.items())}.",
                rare,
            )

    def _report_new_labels(self, labels: np.ndarray) -> None:
        if len(labels):
            names = np.unique(labels).tolist()
            note(
                "left out",
                "unknown_epochs",
                f"Recalibration adds no epochs, so it leaves out {len(labels)} bins of "
                f"{listing(names)}. Fit again to give those a model.",
                names,
            )

    def describe(self) -> dict[str, str]:
        facts = super().describe()
        source = ", labelled by speed alone" if self.labelled_by_speed_ else ""
        facts |= {"switch": self.switch, "epochs": listing(self.epoch_bins_) + source}
        if self.rare_epochs_:
            facts["lean on the pooled model"] = listing(self.rare_epochs_)
        return facts

    def prepare(self) -> None:
        models, steady = self._models(), self.steady_state
        self._unknown_labels = {UNLABELLED}
        if self.switch != "inferred":
            kind, chain = Soft if self.switch == "soft" else ByLabel, self.mode_transitions_
            self._switch = kind(
                models, self.initial_, chain, steady_state=steady, compared=kind is Soft
            )
            return
        if pooled := getattr(self, "pooled_", None):
            models = models.plus(*pooled)
        untuned = np.empty((*self.phase_rates_.shape, 0))
        emissions = ModeEncodings(untuned, self.phase_rates_, self.phase_noise_[None])
        sizes = len(self.mode_names_), float(self.bin_size_)
        self._switch = Inferred(
            models, Phases(**self.phases_), emissions, *sizes, steady_state=steady
        )

    def _models(self) -> Models:
        return Models(
            LinearGaussian(self.transition_, self.transition_offset_, self.transition_noise_),
            LinearGaussian(self.tuning_, self.baseline_, self.noise_),
            self.state_mean_,
            self.state_covariance_,
        )

    @property
    def gain_(self) -> np.ndarray:
        """(epochs, states, units) each epoch's steady-state Kalman gain."""
        filters = self._models().filters()
        return np.array(
            [each.steady_covariance @ each.encoding.complete.gain.T for each in filters]
        )

    def begin(self) -> SwitchState:
        return self._switch.begin()

    def advance(self, counts: np.ndarray, memory: SwitchState) -> Estimate:
        return self._switch.advance(counts, memory)

    def anchor(self, memory: SwitchState, state: np.ndarray) -> None:
        truth = select_state(state, self.state_)
        given = condition(self.state_mean_, self.state_covariance_, truth)
        self._switch.filter.anchor(memory.belief, *given)

    @property
    def uses_labels(self) -> bool:
        return self.switch == "labels"

    def cue(self, memory: SwitchState, label: str) -> None:
        name = label or UNLABELLED
        if name in self.mode_names_:
            memory.label = self.mode_names_.index(name)
            return
        memory.label = len(self.mode_names_) - 1
        if name not in self._unknown_labels:
            self._unknown_labels.add(name)
            message = f"The training data had no epoch {name!r}, so the pooled model decodes it."
            warn("guessed", "unknown_epochs", message, [name])


def _stack(models: list[LinearGaussian]) -> LinearGaussian:
    return LinearGaussian(*map(np.array, zip(*models, strict=True)))
