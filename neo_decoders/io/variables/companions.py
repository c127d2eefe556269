"""What a file says about a variable in others beside it: its channels' names and its unit."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.units import known_unit
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.selection import as_words, constant, follow, is_cell, is_numeric

_NAMES = r"(?:channel|chan|ch|column|col|muscle)?(?:guide|labels?|names?)|channels|columns|muscles"
_UNITS = r"units?"
_MUSCLES = re.compile("emg|muscle", re.IGNORECASE)
_SHORTEST_STEM = 3


def stated_channels(variables: Variables, name: str, width: int) -> list[str] | None:
    """The names of the `width` channels that `name` selects, as ``emgguide`` has for ``emg``."""
    whole, part = _whole_and_part(name)
    for value in _beside(variables, whole, _NAMES):
        words = as_words(value)
        if words is None or len(set(words)) < len(words):
            continue
        if len(words) == width and not part:
            return words
        places = _picked(variables.value(whole), part, len(words))
        if places is not None and len(places) == width:
            return [words[place] for place in places]
    return None


def stated_unit(variables: Variables, name: str) -> pq.Quantity | None:
    """The unit of `name`, as ``force_unit`` or ``force.unit`` has for ``force``."""
    texts = map(constant, _beside(variables, _whole_and_part(name)[0], _UNITS))
    return next((known_unit(text) for text in texts if isinstance(text, str)), None)


def _whole_and_part(name: str) -> tuple[str, str]:
    """``emg[:, 0:3]`` as ``emg`` and ``[:, 0:3]``."""
    part = re.search(r"[\[({][^.]*$", name)
    return (name, "") if part is None else (name[: part.start()], part[0])


def _beside(variables: Variables, name: str, ending: str) -> Iterator[Any]:
    """The values in the same struct, or the same file, that are named after `name` and `ending`.

    The longest stem comes first. A struct's only array also takes a field named `ending` alone.
    """
    parent, _, own = name.rpartition(".")
    struct = variables.value(parent) if parent else variables.names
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
        is_of_muscles = not stem and "muscle" in field.lower() and _MUSCLES.search(own)
        path = f"{parent}.{field}".lstrip(".")
        if (is_named_after or is_for_the_struct or is_of_muscles) and variables.holds(path):
            yield variables.value(path)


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
