"""Running the conformance checks."""

from collections.abc import Iterable

from neo_decoders.core.decoder import Decoder
from neo_decoders.registry.lookup import as_decoder
from neo_decoders.testing import bad_input, extras, good_input
from neo_decoders.testing.running import run_checks
from neo_decoders.testing.subject import Subject

_BASIC = (
    good_input.gives_a_row_a_bin,
    good_input.follows_the_movement,
    good_input.is_causal,
    good_input.needs_no_kinematics,
    good_input.steps_like_it_decodes,
    good_input.starts_each_stretch_afresh,
    good_input.takes_the_true_start,
    good_input.saves_and_loads,
    good_input.leaves_inputs_unchanged,
    good_input.decodes_spike_trains,
    bad_input.leaves_out_useless_units,
    bad_input.fits_more_units_than_bins,
    bad_input.matches_units_by_id,
    bad_input.uses_what_is_observed,
    bad_input.fits_across_gaps,
    bad_input.ignores_units_of_measure,
    bad_input.refuses_wrong_input,
)
_EXTRA = (
    extras.decodes_other_variables,
    extras.converts_rates,
    extras.smooths_if_it_offers_to,
    extras.recalibrates_without_touching_a_stream,
    extras.adapts_to_a_new_session,
)
_CHECKS = {check.__name__: check for check in (*_BASIC, *_EXTRA)}

CHECKS = tuple(check.__name__ for check in _BASIC)
"""The names of the checks that are run by default. A later release adds none to these."""

ALL_CHECKS = tuple(_CHECKS)
"""Those, and the checks of other variables, rates, smoothing, recalibration and adapting."""


def check_decoder(
    decoder: str | Decoder, *, checks: Iterable[str] = CHECKS, tolerance: float = 1e-6
) -> None:
    """Run the conformance checks on a small simulated recording.

    Parameters
    ----------
    decoder
        A registered name, or a decoder with the parameters to test. A random one needs a fixed
        ``random_state``.
    checks
        Which of `ALL_CHECKS` to run.
    tolerance
        How far results that should be equal may differ, as a share of their size. A model in
        single precision needs about 1e-4.

    Raises
    ------
    AssertionError
        Listing each check that failed, and why.
    """
    subject = Subject(as_decoder(decoder), tolerance)
    run_checks(_CHECKS, checks, subject, repr(subject.decoder))
