"""The parts of a report, and how it writes numbers.

The parts hold unescaped text: the page and the terminal each escape it in their own way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "–"


@dataclass(frozen=True)
class Table:
    """Rows of text, whose first `n_labels` columns are words and the rest numbers.

    `keys` gives each row's decoder or epoch, whose colour the page shows beside it.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    n_labels: int = 1
    keys: Sequence[str] = ()


@dataclass(frozen=True)
class Facts:
    """Names with their values."""

    title: str
    values: Mapping[str, str]


@dataclass(frozen=True)
class Chart:
    """A figure that `draw` fills when it is needed. `name` suits a file; `size` is in inches."""

    name: str
    caption: str
    size: tuple[float, float]
    draw: Callable[[Figure], object]


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. One inside another can start out folded."""

    title: str
    items: Sequence[Item]
    folded: bool = False

    def charts(self) -> Iterator[Chart]:
        """Every chart in it, however deep."""
        for item in self.items:
            if isinstance(item, Section):
                yield from item.charts()
            elif isinstance(item, Chart):
                yield item


Item = str | Table | Facts | Chart | Section


def precision(value: float) -> str:
    """The format that gives `value` about three significant figures."""
    size = abs(value)
    if size == 0 or 100 <= size < 1e6:
        return ".0f"
    return f".{2 - math.floor(math.log10(size))}f" if 1e-4 <= size < 100 else ".2e"


def number(value: float | None) -> str:
    """About three significant figures, or a dash for none."""
    return MISSING if value is None else fixed(value, precision(value))


def fixed(value: float | None, pattern: str) -> str:
    """A number in a format such as ``.3f``, or a dash for none."""
    return MISSING if value is None or math.isnan(value) else format(value, pattern)


def p_value(value: float) -> str:
    """A p-value to two significant figures."""
    return "<0.0001" if value < 1e-4 else fixed(value, ".2g")


def counted(count: int, noun: str) -> str:
    """``1 unit``, ``2,400 spikes``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
