"""What a metric tells `score` about itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neo_decoders.data.variables import MOVEMENT, Variable

Compute = Callable[[np.ndarray, np.ndarray, np.ndarray | None], np.ndarray | float | None]


@dataclass(frozen=True)
class Metric:
    """A measure of decoding accuracy, as the ``register_metrics`` hook returns it.

    Attributes
    ----------
    name
        What users pass in ``metrics=``, and what tables show.
    compute
        ``compute(estimate, truth, std)`` takes (bins, channels) arrays without NaN; `std` is None
        if the decoder gives no uncertainty. It returns one number, or one a channel (tables then
        add their mean), or None where the metric does not apply. The estimate of an angle that
        wraps comes within half a turn of the truth, so that ``estimate - truth`` is its error.
    unit
        The unit of the result, in which ``{}`` stands for that of the variable: ``"{}**2"``.
    variables
        The names of the variables that it is computed for. A metric that suits both position and
        velocity, as by default, is computed for every variable.
    higher_is_better
        Which way wins in a comparison; None if neither.
    compute_circular
        Takes the place of `compute` for an angle that wraps, whatever its name, and gets radians.
        A metric that uses more than the error, such as the truth's variance, needs one.
    """

    name: str
    compute: Compute
    unit: str = ""
    variables: tuple[str, ...] = MOVEMENT
    higher_is_better: bool | None = False
    compute_circular: Compute | None = None

    def applies_to(self, variable: Variable) -> bool:
        """Whether tables have this metric for `variable`."""
        names = {self.variables} if isinstance(self.variables, str) else set(self.variables)
        has_own_form = variable.circular and self.compute_circular is not None
        return has_own_form or variable.name in names or names >= set(MOVEMENT)
