"""What a file of named arrays holds, and look-up by the names that users type."""

import re
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import quantities as pq

from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR, NEURAL, as_length_unit, as_names, only
from neo_decoders.io.patterns import matches
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.plain_names import (
    behaviour_options,
    neural_options,
    option_for,
    stated_bin_size,
)
from neo_decoders.io.variables.selection import (
    Unreadable,
    constant,
    describe,
    follow,
    innermost,
    is_numeric,
    last_name,
    leaves,
)
from neo_decoders.messages import unknown_name

MOST_LISTED = 40


class Refusal(ValueError):
    """The options do not fit the arrays of the file at `path`, so others may be suggested."""

    def __init__(self, message: str, problem: str = "", path: Path | None = None) -> None:
        super().__init__(message)
        self.problem, self.path = problem, path


class Variables:
    """The variables of one file. Each is loaded when it is first asked for.

    Parameters
    ----------
    path
        The file.
    names, load
        Its top-level names, and the function that loads one of them.
    counts_from
        The first index in the language that wrote the file. It shapes advice, never reading.
    """

    noun = "variable"

    def __init__(
        self, path: Path, names: Iterable[str], load: Callable[[str], Any], counts_from: int = 0
    ) -> None:
        self.path = path
        self.names = dict.fromkeys(names)
        self.load = cache(load)
        self.counts_from = counts_from

    def expand(self, option: str, selection: Any) -> list[str]:
        """The single names in an option's value: ``"x,y"``, ``"unit*"`` or ``"ch1..ch96"``."""
        whole = isinstance(selection, str) and self.spelling(selection)
        parts = [whole] if whole else as_names(selection, option)
        try:
            return [name for part in parts for name in self._matches(part)]
        except ValueError as error:
            raise self.refusal(f"{option}={selection!r}: {error}") from None

    def _matches(self, part: str) -> list[str]:
        if name := self.spelling(part):
            return [name]
        if ".." in part:
            first, last = (self._known(end.strip()) for end in part.split("..", 1))
            return matches(f"{first}..{last}", list(self.names))
        if "*" in part and not re.search(r"[\[({]", part):
            return matches(part, list(self.names)) or [self._known(part)]
        self.value(part)
        return [part]

    def spelling(self, name: str) -> str | None:
        """The file's own spelling of a top-level name, if it has that name."""
        return name if name in self.names else None

    def _known(self, name: str) -> str:
        if spelt := self.spelling(name):
            return spelt
        raise InputError(str(unknown_name(self.noun, name, self.names)).split(" Choose from")[0])

    def holds(self, selection: Any) -> bool:
        """Whether `selection` names something in this file."""
        try:
            return all(self._matches(part) for part in as_names(selection, "name"))
        except ValueError:
            return False

    def value(self, name: str) -> Any:
        """What one name selects."""
        root = self.spelling(name) or re.split(r"[.\[({]", name)[0]
        value = follow(self.load(self._known(root.strip())), name[len(root) :])
        if isinstance(value, Unreadable):
            raise InputError(f"{name!r} cannot be read: {value.why}.")
        return value

    def numbers(self, option: str, name: str) -> np.ndarray:
        """An array of numbers, or a cell of them."""
        value = self.value(name)
        for item in innermost(value):
            if not is_numeric(item):
                inside = " inside a cell" if item is not value else ""
                raise self.refusal(
                    f"{option}={name!r} holds {describe(item)}{inside}, where numbers are expected."
                    " Name a field as in data.counts, or a part as in cells[1:, 2]."
                )
        return value

    def labels(self, option: str, name: str) -> np.ndarray:
        """A vector of text. Numbers are written out, and NaN is empty."""
        parts = [_as_text(item) for item in innermost(self.value(name))]
        if not parts or any(part is None for part in parts):
            raise self.refusal(f"{option}={name!r} is not a vector of labels or numbers.")
        return np.concatenate(parts)

    @cached_property
    def _named_as_options(self) -> dict[str, str]:
        """For each option, the one variable of its name; or field, if the file is one struct."""
        names = self.leaves() if len(self.names) == 1 else self.names
        options = [option_for(name) for name in names]
        pairs = zip(options, names, strict=True)
        return {option: name for option, name in pairs if option and options.count(option) == 1}

    def _stated(self, option: str) -> Any:
        if (name := self._named_as_options.get(option)) is None:
            return None
        return self.load(name) if name in self.names else self.leaves()[name]

    def unit(self, name: str) -> pq.Quantity | None:
        """The unit that the file states for a name."""
        is_length = option_for(re.split(r"[\[({]", name)[0]) in ("position", "velocity", "targets")
        stated = constant(self._stated("length_unit")) if is_length else None
        try:
            return None if stated is None else as_length_unit(stated)
        except ValueError:  # such as pixels
            return None

    def signal_unit(self, name: str) -> pq.Quantity | None:
        """The unit that a name itself states, if it is that of any signal, such as a force."""
        return None

    def title(self, name: str) -> str:
        """What to call the channel that a name selects."""
        return last_name(name)

    def bin_size(self) -> float | None:
        """The width of the bins that the file states, in seconds."""
        return stated_bin_size(self._stated("bin_size"))

    def places_in_time(self) -> np.ndarray | None:
        """How many steps after the first each row comes, if the file shows that it lacks some."""
        return None

    def complete(self, layout: Layout) -> Layout:
        """`layout`, with whatever the file itself makes plain. What the user names comes first."""
        given: dict[str, Any] = dict(layout)
        if only(given, *NEURAL):
            return layout
        taken = [name for name in given.values() if isinstance(name, str)]
        found = {
            option: (name, self._stated(option))
            for option, name in self._named_as_options.items()
            if name not in taken
        }
        neural = neural_options(found)
        if not neural and only(given, *BEHAVIOUR, "trials"):
            return layout
        return cast(Layout, neural | behaviour_options(found, given) | given)

    def leaves(self) -> dict[str, Any]:
        """Every array in the file, by the name that selects it."""
        return dict(leaf for name in self.names for leaf in leaves(name, self.load(name)))

    def listing(self) -> dict[str, str]:
        """Every array in the file, with its shape and kind."""
        return {name: describe(value) for name, value in self.leaves().items()}

    def refusal(self, problem: str) -> Refusal:
        """An error that also shows what the file holds."""
        lines = [f"  {name}: {kind}" for name, kind in self.listing().items()]
        if len(lines) > MOST_LISTED:
            lines[MOST_LISTED:] = [f"  and {len(lines) - MOST_LISTED} more"]
        holds = f"{self.path.name} holds{':' if lines else ' nothing.'}"
        return Refusal("\n".join([problem, holds, *lines]), problem, self.path)


def _as_text(value: Any) -> Any:
    if not isinstance(value, str | np.ndarray) or np.squeeze(value).ndim > 1:
        return None
    values = np.ravel(value)
    if values.dtype.kind in "US":
        return np.char.strip(values.astype(str))
    distinct, places = np.unique(values, return_inverse=True)
    words = [_number_text(number) for number in distinct.tolist()]
    return np.array(words, dtype=str)[places]


def _number_text(number: Any) -> str:
    if isinstance(number, float) and (np.isnan(number) or number.is_integer()):
        return "" if np.isnan(number) else str(int(number))
    return str(number)
