"""The step "shrinkage", for the models that estimate the units' noise covariance Q."""

from neo_decoders.core.model import Model
from neo_decoders.exceptions import InputError
from neo_decoders.filters.encoding import automatic_shrinkage
from neo_decoders.messages import spell
from neo_decoders.notes import note


def default_shrinkage(model: Model) -> float | None:
    """What `fit_encoding` takes: None for its automatic rule, or 0 if that step is skipped."""
    return 0.0 if model._skips("shrinkage") else None


def check_shrinkage(model: Model, n_bins: float, n_states: int) -> None:
    """Note the automatic shrinkage of a fit to `n_bins`, or refuse a Q that cannot do without."""
    n_units = len(model.used_unit_ids_)
    if not model._skips("shrinkage"):
        if chosen := automatic_shrinkage(n_units, n_bins):
            message = f"With so few bins a unit, Q is pulled {chosen:.0%} toward its diagonal."
            note("mended", "shrinkage", message)
    elif n_bins <= n_units + n_states:  # the residuals' rank is at most n_bins - n_states - 1
        raise InputError(
            f"Q is singular: {n_bins:.0f} bins are too few for {n_units} units. Take shrinkage out "
            f"of {spell('skip_steps')}, or train on more data.",
            option="skip_steps",
        )
