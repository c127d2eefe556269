"""What a metric tells `score` about itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Metric:
    """A measure of decoding accuracy, as the ``register_metrics`` hook returns it.

    Attributes
    ----------
    name
        What users pass in ``metrics=``, and what tables show.
    compute
        ``compute(estimate, truth, std)`` takes (bins, dims) arrays without NaN; `std` is None if
        the decoder gives no uncertainty. It returns one number, or one an axis (tables then add
        their mean), or None where the metric does not apply.
    unit
        The unit of the result, in which ``{}`` stands for that of the variable: ``"{}**2"``.
    variables
        Which of position and velocity it is computed for.
    higher_is_better
        Which way wins in a comparison; None if neither.
    """

    name: str
    compute: Callable[[np.ndarray, np.ndarray, np.ndarray | None], np.ndarray | float | None]
    unit: str = ""
    variables: tuple[str, ...] = ("position", "velocity")
    higher_is_better: bool | None = False
