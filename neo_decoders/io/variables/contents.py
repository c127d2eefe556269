"""`Variables`: what a source of named arrays holds, and look-up by the names that users type.

A MATLAB, NumPy or HDF5 file stands in for an option by naming an array after it. Such a name is
believed only if the values bear it out: ``spikes`` and ``rates`` are often counts.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import Stamps
from neo_decoders.data.assembly.timing import WHOLE_TICK
from neo_decoders.data.roles import hints_at, last_name, role_of_variable
from neo_decoders.data.units import known_unit, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import BEHAVIOUR, as_length_unit, as_names, only
from neo_decoders.io.patterns import matches
from neo_decoders.io.variables.indexing import (
    Unreadable,
    as_words,
    constant,
    describe,
    follow,
    innermost,
    is_cell,
    is_numeric,
    leaves,
)
from neo_decoders.io.variables.layout import LAYOUT_OPTIONS, Layout
from neo_decoders.messages import did_you_mean, spell

Found = dict[str, tuple[str, Any]]
"""The name and the value of the variable for each option."""


def find_options(named: Found, layout: Layout, neural: bool) -> dict[str, Any]:
    """The options among `named` that `layout` lacks. What the user has named comes first."""
    given = {option: getattr(layout, option) for option in LAYOUT_OPTIONS if layout.has(option)}
    taken = [*given.values(), *(layout.behaviour or {}).values()]
    found = {option: pair for option, pair in named.items() if pair[0] not in taken}
    of_neural = _neural_options(found)
    if not of_neural and layout.has(*BEHAVIOUR, "trials"):
        return {}
    if not neural:
        of_neural = only(of_neural, "times")
    options = of_neural | _behaviour_options(found, layout)
    return {option: name for option, name in options.items() if option not in given}


def stated_bin_size(value: Any) -> float | None:
    """The seconds in a variable ``bin_size``, unless it is a number that is unlikely to be such."""
    if (value := constant(value)) is None:
        return None
    if isinstance(value, float):
        return float(f"{value:.7g}") if 0 < value < WHOLE_TICK else None
    try:
        return seconds(value, "bin_size")
    except ValueError:
        return None


def _neural_options(found: Found) -> dict[str, Any]:
    """The one kind of neural data among `found`, if it is plain which."""
    kinds = list(only(found, "counts", "spikes") or only(found, "rates", "features"))
    if kinds == ["spikes"]:
        return _names(found, "spikes", "unit_ids") if _are_spike_times(found) else {}
    if len(kinds) != 1 or (kinds == ["rates"] and may_be_counts(found["rates"][1])):
        return {}
    width = stated_bin_size(_value(found, "bin_size"))
    stored = {} if width is None or "times" in found else {"bin_size": f"{width!r} s"}
    return _names(found, *kinds, "unit_ids", "times") | stored


def may_be_counts(rates: Any) -> bool:
    """Whether values are whole and include a 1, as counts are and rates are not."""
    values = max(rates.flat, key=np.size) if is_cell(rates) and rates.size else rates
    return not is_numeric(values) or bool((values == 1).any() and not (values % 1 > 0).any())


def are_trains(items: Iterable[Any]) -> bool:
    """Whether all are vectors that never fall, and some have more than one number."""
    long = [item for item in items if not is_numeric(item) or item.size > 1]
    return bool(long) and all(
        is_numeric(item) and item.ndim == 1 and (item[1:] >= item[:-1]).all() for item in long
    )


def _are_spike_times(found: Found) -> bool:
    spikes = found["spikes"][1]
    if is_cell(spikes):
        return spikes.ndim == 1 and "." not in found["spikes"][0] and are_trains(spikes)
    ids = _value(found, "unit_ids")
    return is_numeric(spikes) and spikes.ndim == 1 and np.shape(ids) == spikes.shape


def _behaviour_options(found: Found, layout: Layout) -> dict[str, Any]:
    """Movement, its clock and trials. Of each, nothing is added if `layout` has some of it."""
    options: dict[str, Any] = {}
    if not layout.has(*BEHAVIOUR):
        options |= _names(found, "position", "velocity")
    moves = options or layout.has(*BEHAVIOUR)
    if moves and not layout.has("behaviour_times", "sampling_rate"):
        options |= _names(found, "behaviour_times") or _names(found, "times")
    if layout.has("trials", "trial_ids"):
        return options
    edges, counts, targets = (_value(found, option) for option in ("trials", "counts", "targets"))
    if is_numeric(edges) and edges.shape[1:] == (2,):
        options |= _names(found, "trials")
    if ("trials" in options or is_cell(counts)) and _are_places(targets):
        options |= _names(found, "targets")
    return options


def _are_places(targets: Any) -> bool:
    """Whether targets are coordinates. One number a trial is a target's number or angle."""
    if is_cell(targets):
        return all(np.size(target) in (2, 3) for target in targets.flat)
    return is_numeric(targets) and targets.ndim == 2


def _value(found: Found, option: str) -> Any:
    return found[option][1] if option in found else None


def _names(found: Found, *options: str) -> dict[str, Any]:
    return {option: found[option][0] for option in options if option in found}


_MOST_LISTED = 40  # a screenful

# What the variables beside an array are called, after its own name: emgguide, force_unit.
_CHANNEL_NAMES = (
    r"(?:channel|chan|ch|column|col|muscle)?(?:guide|labels?|names?)|channels|columns|muscles"
)
_UNIT = r"units?"
_SHORTEST_STEM = 3  # letters, as in emg; fewer would match by chance


class Refusal(InputError):
    """The options do not fit the arrays of the file at `path`, so others may be suggested.

    The message is the `problem`, and then what the file holds.
    """

    problem: str
    path: Path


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
    time_axis: int | None = None
    """The axis along which all its arrays run in time, if the source fixes that."""
    names_axes = False
    """Whether the channels of position and velocity keep their own names, in place of x and y."""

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
            raise self.refusal(f"{spell(option, selection)}: {error}", option) from None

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
        raise InputError(f"Unknown {self.noun} {name!r}.{did_you_mean(name, self.names)}")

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
                    f"{spell(option, name)} holds {describe(item)}{inside}, where numbers are "
                    "expected. Name a field as in data.counts, or a part as in cells[1:, 2].",
                    option,
                )
        return value

    def labels(self, option: str, name: str) -> np.ndarray:
        """A vector of text. Numbers are written out, and NaN is empty."""
        parts = [_as_text(item) for item in innermost(self.value(name))]
        if not parts or any(part is None for part in parts):
            raise self.refusal(
                f"{spell(option, name)} is not a vector of labels or numbers.", option
            )
        return np.concatenate(parts)

    def side_by_side(self, option: str, names: list[str]) -> np.ndarray | None:
        """(rows, names) if the source knows each name to be one column of a table, else None."""
        return None

    # What the source says about its arrays

    @cached_property
    def _named_as_options(self) -> Found:
        """For each option, the one variable of its name; or field, if the file is one struct."""
        fields = self.leaves() if len(self.names) == 1 else None
        roles = {name: role_of_variable(name) for name in fields or self.names}
        return {
            role: (name, fields[name] if fields else self.load(name))
            for name, role in roles.items()
            if role and [*roles.values()].count(role) == 1
        }

    def _stated(self, option: str) -> Any:
        return self._named_as_options.get(option, (None, None))[1]

    def find_options(self, layout: Layout, *, neural: bool = True) -> dict[str, Any]:
        """The options that `layout` lacks, and that the source's own names stand for.

        Without `neural`, only behaviour and trials are looked for, as in a second file.
        """
        return {} if layout.neural else find_options(self._named_as_options, layout, neural)

    def unit(self, name: str) -> pq.Quantity | None:
        """The unit that the source states for a time, a position, a velocity or targets."""
        role = role_of_variable(re.split(r"[\[({]", name)[0])
        is_length = role in ("position", "velocity", "targets")
        stated = constant(self._stated("length_unit")) if is_length else None
        try:
            return None if stated is None else as_length_unit(stated)
        except InputError:  # such as pixels
            return None

    def signal_unit(self, name: str) -> pq.Quantity | None:
        """The unit of any other signal, as ``force_unit`` or ``force.unit`` has for ``force``."""
        texts = map(constant, self._beside(_whole_and_part(name)[0], _UNIT))
        return next((known_unit(text) for text in texts if isinstance(text, str)), None)

    def channels(self, names: list[str], width: int) -> list[str] | None:
        """The names of the `width` channels that `names` select, if the source tells them apart."""
        if len(names) == 1 and (stated := self._stated_channels(names[0], width)):
            return stated
        titles = list(map(last_name, names))
        return titles if len(set(titles)) == len(titles) == width > 1 else None

    def unit_ids(self, names: list[str], width: int) -> list[Any] | None:
        """The ids of the `width` units that `names` select, if the source has any."""
        return names if len(names) == width else None

    def annotations(self, name: str) -> Mapping[str, Any]:
        """What else the source states of a series, as in `Series.annotations`."""
        return {}

    def index(self, name: str) -> Stamps | None:
        """The index that a table has beside its columns."""
        return None

    def breaks(self, name: str, *, by_index: bool) -> np.ndarray:
        """The rows at which a table says that a stretch begins, or `by_index` its index does."""
        return np.empty(0, dtype=np.int64)

    def bin_size(self) -> float | None:
        """The width of the bins that the file states, in seconds."""
        return stated_bin_size(self._stated("bin_size"))

    def _stated_channels(self, name: str, width: int) -> list[str] | None:
        """The channel names in a variable beside `name`, as ``emgguide`` has for ``emg``."""
        whole, part = _whole_and_part(name)
        for value in self._beside(whole, _CHANNEL_NAMES):
            words = as_words(value)
            if words is None or len(set(words)) < len(words):
                continue
            if len(words) == width and not part:
                return words
            places = _picked(self.value(whole), part, len(words))
            if places is not None and len(places) == width:
                return [words[place] for place in places]
        return None

    def _beside(self, name: str, ending: str) -> Iterator[Any]:
        """The values in the same struct or file that are named after `name` and an `ending`.

        The longest stem comes first. A struct's only array also takes a field named `ending` alone.
        """
        parent, _, own = name.rpartition(".")
        struct = self.value(parent) if parent else self.names
        fields = next((each for each in np.ravel([struct]) if isinstance(each, dict)), {})
        stems = {
            field: match[1]
            for field in fields
            if field != own and (match := re.fullmatch(f"(.*?)(?:{ending})", _plain(field)))
        }
        for field, stem in sorted(stems.items(), key=lambda pair: -len(pair[1])):
            is_named_after = stem == _plain(own) or (
                len(stem) >= _SHORTEST_STEM and _plain(own).startswith(stem)
            )
            is_for_the_struct = not stem and parent and _plain(own) in ("data", "values", "signal")
            is_of_muscles = not stem and "muscle" in field.lower() and hints_at(own, "emg")
            path = f"{parent}.{field}".lstrip(".")
            if (is_named_after or is_for_the_struct or is_of_muscles) and self.holds(path):
                yield self.value(path)

    # Showing what it holds

    def leaves(self) -> dict[str, Any]:
        """Every array in the file, by the name that selects it."""
        return dict(leaf for name in self.names for leaf in leaves(name, self.load(name)))

    def listing(self) -> dict[str, str]:
        """Every array in the file, with its shape and kind."""
        return {name: describe(value) for name, value in self.leaves().items()}

    def refusal(self, problem: str, option: str | None = None) -> Refusal:
        """An error that also shows what the source holds."""
        lines = [f"  {name}: {kind}" for name, kind in self.listing().items()]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"  and {len(lines) - _MOST_LISTED} more"]
        holds = f"{self.path.name} holds{':' if lines else ' nothing.'}"
        error = Refusal("\n".join([problem, holds, *lines]), option=option)
        error.problem, error.path = problem, self.path
        return error


def _whole_and_part(name: str) -> tuple[str, str]:
    """``emg[:, 0:3]`` as ``emg`` and ``[:, 0:3]``."""
    part = re.search(r"[\[({][^.]*$", name)
    return (name, "") if part is None else (name[: part.start()], part[0])


def _plain(name: str) -> str:
    return re.sub("[_@]", "", name.lower())


def _picked(value: Any, part: str, n_names: int) -> list[int] | None:
    """Which channels an index such as ``[:, 0:3]`` picks, if one axis has a name for each."""
    if is_cell(value):
        value, part = max(value.flat, key=np.size), re.sub(r"^.:.(?=[\[({])", "", part)
    if not is_numeric(value) or value.shape.count(n_names) != 1:
        return None
    numbers = np.arange(n_names).reshape([side if side == n_names else 1 for side in value.shape])
    try:
        picked = follow(np.broadcast_to(numbers, value.shape), part)
    except ValueError:
        return None
    return list(dict.fromkeys(np.ravel(picked.flat[0] if is_cell(picked) else picked).tolist()))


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
