"""The warnings of many fits: kept while they run, and given once for each kind."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from neo_decoders.errors import DriftWarning, warn

_OTHERS = " Other fits gave "


@contextmanager
def kept() -> Iterator[list[UserWarning]]:
    """A list that gets the block's warnings when it ends, in classes that any process knows."""
    found: list[UserWarning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield found
    found += [as_warning(str(w.message), isinstance(w.message, DriftWarning)) for w in caught]


def as_warning(message: str, is_drift: bool) -> UserWarning:
    return DriftWarning(message) if is_drift else UserWarning(message)


def warn_once_a_kind(found: Iterable[UserWarning]) -> None:
    """Warnings are of one kind if they differ only in their numbers, or after a colon."""
    kinds: dict[str, dict[str, UserWarning]] = defaultdict(dict)
    for warning in found:
        message = str(warning).partition(_OTHERS)[0]
        kinds[re.sub(r"\d+", "", message.split(":")[0])][message] = warning
    for kind in kinds.values():
        first, *others = kind
        more = f"{_OTHERS}{len(others)} more like this." if others else ""
        warn(type(kind[first])(first + more))
