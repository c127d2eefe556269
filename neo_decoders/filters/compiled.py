"""The one way in which recursions are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with Numba on first call, and keep the result on disk wherever that is possible."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        cached = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache can be written
        return numba.njit(**options)(function)
    if cache := getattr(cached, "_cache", None):  # Numba would let a full disk end the fit
        cache.save_overload = _ignoring_failed_writes(cache.save_overload)
    return cached


def is_compilable(values: np.ndarray) -> bool:
    """Whether Numba takes this array's type: not half precision, nor a foreign byte order."""
    return values.dtype.isnative and values.dtype not in (np.float16, np.longdouble)


def compilable(values: np.ndarray) -> np.ndarray:
    """`values` in a type that Numba takes."""
    return values if is_compilable(values) else values.astype(np.float64)


def _ignoring_failed_writes(save: Callable[..., None]) -> Callable[..., None]:
    def try_to_save(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    return try_to_save
