"""Decoders and scores as they are typed: ``kalman:lag=140ms,transform=sqrt``, ``velocity_r2``."""

from __future__ import annotations

import ast
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import quantities as pq
import typer

import neo_decoders as nd
from neo_decoders.cli.groups import Group, option
from neo_decoders.cli.wording import flag
from neo_decoders.data.units import as_quantity
from neo_decoders.errors import listing, unknown_name

if TYPE_CHECKING:
    from neo_decoders.data.variables import Variable

_PANEL = "Parameters, for every decoder that has them"
_SHARED = {
    "lag": ("TIME", "How long spikes lead the movement: a time such as 140ms, auto or per-unit."),
    "transform": ("NAME", "sqrt takes the square root of the counts; none leaves them."),
    "state": ("NAMES", "What the filter tracks, such as position,velocity."),
    "history": ("TIME", "How much past activity a filter sees, such as 500ms."),
    "n_modes": ("COUNT", "How many modes to switch between, or auto."),
    "n_models": ("COUNT", "How many fits are averaged."),
    "rate_kernel": ("TIME", "Decode from causally smoothed rates, with a kernel such as 100ms."),
    "random_state": ("SEED", "The seed of whatever is random."),
}
FOR_ANY_VARIABLE = (
    "auto",
    "kalman",
    "linear_filter",
    "switching_kalman",
    "trajectory_kalman",
    "phase_switching",
)
FOR_MOVEMENT = ("velocity_kalman", "population_vector", "optimal_linear")
"""The decoders of a comparison for which none was chosen."""

_WORDS = {"none": None, "true": True, "false": False}

Initial = Annotated[
    str,
    typer.Option(
        metavar="mean|true",
        help="Start from the training mean; or reset to the true state at each trial's start, as "
        "the papers do, which every score then says.",
    ),
]


@dataclass(frozen=True)
class Parameters(Group):
    """Parameters for all decoders at once. What is typed with one decoder comes first."""

    shared: dict[str, Any]

    @classmethod
    def declare(cls) -> dict[str, Any]:
        return {
            name: option(str, flag(name), metavar, _PANEL, help)
            for name, (metavar, help) in _SHARED.items()
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Parameters:
        return cls({name: as_value(text) for name, text in given.items()})

    def decoders(self, typed: Sequence[str]) -> dict[str, nd.Decoder]:
        """Each decoder under the text that chose it."""
        labels = [label for text in typed for label in _labels(text)]
        if twice := [label for label, count in Counter(labels).items() if count > 1]:
            raise ValueError(f"{twice[0]} is chosen twice. Choose it once, or change a parameter.")
        found = {label: self._decoder(label) for label in labels}
        for name in self.shared:
            if not any(name in decoder.get_params() for decoder in found.values()):
                raise ValueError(f"{flag(name)} is no parameter of {listing(found)}. Leave it out.")
        return found

    def usual_decoders(self) -> dict[str, nd.Decoder]:
        """The default comparison. Unless given a lag, those that see no history find one."""
        found = self.decoders([*FOR_ANY_VARIABLE, *FOR_MOVEMENT])
        for label in self.unlagged(found):
            found[label].set_params(lag="auto")
        return found

    def unlagged(self, decoders: dict[str, nd.Decoder]) -> list[str]:
        """Those that were given no lag, and so pair each bin's spikes with that bin alone."""
        return [
            label
            for label, decoder in decoders.items()
            if str(decoder.get_params().get("lag")) == "0 ms"
            and not ("history" in decoder.get_params() or "lag" in self.shared or "lag" in label)
        ]

    def _decoder(self, text: str) -> nd.Decoder:
        name, _, typed = text.partition(":")
        decoder = nd.get_decoder(name.strip())
        defaults = decoder.get_params()
        params = {key: value for key, value in self.shared.items() if key in defaults}
        params |= _parameters(typed, text)
        for key, value in params.items():
            if isinstance(defaults.get(key), pq.Quantity) and re.match(r"[-+.\d]", str(value)):
                params[key] = as_quantity(value, key, str(defaults[key]))
        return decoder.set_params(**params)


def _labels(text: str) -> list[str]:
    """One decoder with its parameters, or several bare names with commas between them."""
    if text == "all":
        return nd.list_decoders()
    return [text] if ":" in text else [name.strip() for name in text.split(",")]


def _parameters(typed: str, whole: str) -> dict[str, Any]:
    """``a=1,state=position,velocity``: a comma starts a parameter only where ``name=`` follows."""
    params = {}
    for pair in re.split(r",(?=\s*[\w-]+\s*=)", typed) if typed else []:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals and value):
            raise ValueError(
                f"In {whole!r}, {pair!r} is not NAME=VALUE. Write a decoder like "
                "kalman:lag=140ms,transform=sqrt."
            )
        params[name.replace("-", "_")] = as_value(value)
    return params


def as_value(text: str) -> Any:
    """A number, list, dict, none, true or false where the text spells one; otherwise the text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return text


def common_bin_size(decoders: dict[str, nd.Decoder]) -> Any:
    """The first bin size that any of the decoders was given, or None."""
    return next((each.bin_size for each in decoders.values() if each.bin_size is not None), None)


def as_score(text: str) -> tuple[str, str]:
    """The variable and the metric that ``emg_r2`` stands for."""
    names = sorted(_ranking_metrics(), key=len, reverse=True)
    for metric in names:
        if text.endswith(f"_{metric}"):
            return text.removesuffix(f"_{metric}"), metric
    raise ValueError(
        f"--rank-by {text} is no score. Join a variable and a metric, as in velocity_r2. The "
        f"metrics are {listing(sorted(names))}."
    )


def check_score(score: tuple[str, str], variables: Iterable[Variable]) -> None:
    """Refuse a score that none of the recording's variables has."""
    known = [
        f"{variable.name}_{name}"
        for variable in variables
        for name, metric in _ranking_metrics().items()
        if metric.applies_to(variable)
    ]
    if "_".join(score) not in known:
        raise unknown_name("score", "_".join(score), known)


def _ranking_metrics() -> dict[str, nd.Metric]:
    from neo_decoders.registry.lookup import metrics

    return {name: each for name, each in metrics().items() if each.higher_is_better is not None}
