"""Parameters as annotated class fields, and the meaning of those that decoders share."""

import copy
import inspect
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self, TypeAlias, dataclass_transform

import numpy as np
import quantities as pq

from neo_decoders.core.layout import as_state
from neo_decoders.data.units import Time, format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice, check_count, listing, spell, unknown_name

Lag: TypeAlias = Time | dict[Any, Time]
"""One time, times by unit id or in the units' order, or one of `LAG_SEARCHES`."""

LONGEST_SPAN = 2.0
"""Seconds. A trajectory that is longer was probably given in the wrong unit."""
LAG_SEARCHES = ("auto", "per-unit")
SKIPPABLE_STEPS = (
    "near_copies",
    "artefacts",
    "rare_units",
    "baseline_tracking",
    "running_zscore",
    "drift_detection",
    "unit_guard",
    "shrinkage",
)
"""The protective steps of preprocessing, which ``skip_steps`` can turn off."""

_OTHER_STEPS = {
    "select_units": "no model can use a unit that is silent, constant or a duplicate",
    "convert": "a model needs the kind of data that it was fitted on",
    "square_root": "the parameter transform asks for it",
    "alignment": "an adapted decoder needs it to read the new session's units",
    "fill_gaps": "this model cannot take NaN",
    "lag": "the parameter lag asks for it",
}
_SHARED = ("baseline_half_life", "guard_units", "lag", "rate_kernel", "transform")


@dataclass_transform(kw_only_default=True, eq_default=False)
class Parameterised:
    """scikit-learn's conventions, with the constructor written from the annotated fields.

    Parameters are stored as given. Whatever a fit finds has a name that ends in an underscore.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls._hand_written = frozenset(_signature(cls))  # type: ignore[attr-defined]
            return
        for name in inspect.get_annotations(cls):
            default = vars(cls).get(name)
            if isinstance(default, np.ndarray):  # a quantity, which dataclasses will not share
                setattr(cls, name, field(default_factory=default.copy))
        dataclass(kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        self.check_params()

    def check_params(self) -> None:
        """Raise ValueError for a parameter that cannot be right, whatever the data.

        Subclasses extend this. The parameters that decoders share are checked here.
        """
        for name, value in self.get_params().items():
            if name in _CHECKS and not is_own(self, name):
                _CHECKS[name](value)

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        """The parameters, by name."""
        return {name: getattr(self, name) for name in _signature(type(self))}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. What an earlier fit found no longer holds, and is forgotten."""
        known = self.get_params()
        for name in params.keys() - known.keys():
            raise unknown_name(
                f"{getattr(self, 'name', type(self).__name__)} parameter", name, known
            )
        changed = type(self)(**(known | params))
        changed.check_params()
        self.__dict__ = changed.__dict__
        return self

    def clone(self) -> Self:
        """An unfitted copy with the same parameters."""
        return type(self)(**copy.deepcopy(self.get_params()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({changed_params(self)})"


def is_own(model: Parameterised, name: str) -> bool:
    """Whether a plugin means something of its own by a parameter that the base gained later.

    It does if it declares ``rate_kernel`` or ``skip_steps`` again, or a ``guard_units`` that is no
    flag.
    """
    if name == "guard_units":
        return not isinstance(getattr(type(model), name, False), bool)
    if name not in ("rate_kernel", "skip_steps"):
        return False
    if name == "skip_steps" and name in getattr(model, "_hand_written", ()):
        return True
    bodies = map(vars, type(model).__mro__)
    return sum(name in body or name in body.get("__annotations__", ()) for body in bodies) > 1


def shared_params(model: Parameterised) -> dict[str, Any]:
    """The model's values of the parameters that ask the base for some preprocessing."""
    names = (name for name in _SHARED if hasattr(model, name) and not is_own(model, name))
    return {name: getattr(model, name) for name in names}


def skipped_steps(model: Parameterised) -> tuple[str, ...]:
    """The names of the steps that the model's ``skip_steps`` turns off."""
    if is_own(model, "skip_steps"):
        return ()
    return _step_names(model.get_params().get("skip_steps"))


def _step_names(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = re.findall(r"[^,+\s]+", value)
    if value is None:
        return ()
    if not isinstance(value, Collection) or not all(isinstance(name, str) for name in value):
        raise InputError(
            f"{spell('skip_steps', value)} is not usable. Give 'all', or a list of some of: "
            f"{listing(SKIPPABLE_STEPS)}.",
            option="skip_steps",
        )
    for name in value:
        if name in _OTHER_STEPS:
            raise InputError(
                f"The step {name} cannot be skipped, because {_OTHER_STEPS[name]}. These can: "
                f"{listing(SKIPPABLE_STEPS)}.",
                option="skip_steps",
                subjects=[name],
            )
        check_choice("skip_steps", name, ("all", *SKIPPABLE_STEPS))
    return tuple(name for name in SKIPPABLE_STEPS if name in value or "all" in value)


def changed_params(model: Parameterised) -> str:
    """The parameters that differ from their defaults, as they would be typed."""
    defaults = _signature(type(model))
    return ", ".join(
        f"{name}={_as_typed(value)}"
        for name, value in model.get_params().items()
        if _as_typed(value) != _as_typed(defaults[name].default)
    )


def _as_typed(value: Any) -> str:
    if isinstance(value, pq.Quantity) and value.size == 1:
        return repr(f"{value.item():g} {value.dimensionality}")
    return repr(value)


def _signature(cls: type) -> dict[str, inspect.Parameter]:
    if "_parameters" not in vars(cls):
        found = inspect.signature(cls).parameters.values()
        named = {p.name: p for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        cls._parameters = named  # type: ignore[attr-defined]
    return vars(cls)["_parameters"]


def check_fraction(name: str, value: Any, *, also: str | None = None) -> None:
    """Refuse anything but a number from 0 to 1, or the word `also`."""
    if isinstance(value, str) and value == also:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        word = f', or "{also}"' if also else ""
        raise InputError(
            f"{spell(name, value)} is not usable. Give a number from 0 to 1{word}.", option=name
        )


def check_components(value: Any) -> None:
    """Refuse an `n_components` that is not None, a count, or a fraction of the variance."""
    if value is not None and not (isinstance(value, float) and 0 < value < 1):
        check_count("n_components", value)


def span(name: str, value: Any) -> float:
    """How far a trajectory reaches, in seconds."""
    duration = seconds(value, name)
    if duration > LONGEST_SPAN:
        raise InputError(
            f"{spell(name, format_time(duration))} is past the limit of "
            f"{format_time(LONGEST_SPAN)}. Check its unit; {spell(name, '200 ms')} is usual.",
            option=name,
        )
    return duration


def _check_lag(lag: Any) -> None:
    if isinstance(lag, str) and lag[:1].isalpha():
        check_choice("lag", lag, LAG_SEARCHES)
    else:
        for time in lag.values() if isinstance(lag, dict) else lag if is_listed(lag) else [lag]:
            seconds(time, "lag", allow_zero=True)


def is_listed(lag: Any) -> bool:
    """Whether `lag` is a list or an array with a time for each unit."""
    return isinstance(lag, list | tuple) or (isinstance(lag, np.ndarray) and lag.size > 1)


def _check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{spell(name, value)} is not usable. Give True or False.", option=name)


def is_auto(value: Any) -> bool:
    """Whether a parameter is the word ``"auto"``. It may be a quantity, which `==` cannot take."""
    return isinstance(value, str) and value == "auto"


def _is_left_open(value: Any) -> bool:
    return value is None or is_auto(value)


_CHECKS: dict[str, Any] = {
    "baseline_half_life": lambda value: value is None or seconds(value, "baseline_half_life"),
    "bin_size": lambda value: value is None or seconds(value, "bin_size"),
    "guard_units": lambda value: _check_flag("guard_units", value),
    "history": lambda value: _is_left_open(value) or seconds(value, "history"),
    "lag": _check_lag,
    "n_models": lambda value: _is_left_open(value) or check_count("n_models", value),
    "n_modes": lambda value: _is_left_open(value) or check_count("n_modes", value),
    "random_state": lambda value: value is None or check_count("random_state", value, 0),
    "rate_kernel": lambda value: value is None or seconds(value, "rate_kernel"),
    "skip_steps": _step_names,
    "state": as_state,
    "steady_state": lambda value: _check_flag("steady_state", value),
    "transform": lambda value: check_choice("transform", value, (None, "sqrt", "auto")),
}
