"""Names that stand for several channels or series: ``emg*`` and ``ainp1..ainp6``."""

import fnmatch


def is_pattern(name: str) -> bool:
    """Whether a name may stand for several."""
    return "*" in name or ".." in name


def expanded(names: list[str], known: list[str]) -> list[str]:
    """`names`, with each pattern replaced by the `known` names that it stands for."""
    return [match for name in names for match in matches(name, known) or [name]]


def matches(pattern: str, known: list[str]) -> list[str]:
    """The `known` names from one to another, or those that fit a star whatever their case."""
    first, _, last = pattern.partition("..")
    if first in known and last in known:
        start, end = known.index(first), known.index(last)
        return known[start : end + 1] or known[end : start + 1][::-1]
    is_wild = "*" in pattern and pattern not in known
    return [own for own in known if is_wild and fnmatch.fnmatch(str(own).lower(), pattern.lower())]
