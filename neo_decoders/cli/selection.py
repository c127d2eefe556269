"""The flags of `Binned.select`: which units and bins of each recording a command uses.

A selection follows binning and labelling, which need whole trials, and comes before everything
else: fitting, adapting, decoding and scoring see only what it keeps.
"""

from __future__ import annotations

import operator
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.cli.flags import Group, option
from neo_decoders.data.units import (
    as_quantity,
    convertible,
    format_time,
    grid_tolerance,
    magnitude,
    unit_name,
)
from neo_decoders.exceptions import InputError
from neo_decoders.io.options import as_names
from neo_decoders.io.patterns import expanded
from neo_decoders.messages import did_you_mean, listing, unknown_name
from neo_decoders.report.content import counted

if TYPE_CHECKING:
    from neo_decoders.data.binned import Binned

UNITS, WHERE = "--select-units", "--select-where"
BETWEEN, EXCLUDED, TRIALS = "--select-between", "--exclude-between", "--select-trials"

_PANEL = "Using part of a recording"
_OF_ONE_FILE = "May be repeated. Begin it with FILE= if it is for one of several recordings."
_HELP = {
    UNITS: ("IDS", "Use only these units, such as 3,7 or ch1..ch32 or 'M1*'."),
    BETWEEN: (
        "START,STOP",
        f"Use only this time, such as 60s,900s. Either end may be empty. {_OF_ONE_FILE}",
    ),
    EXCLUDED: ("START,STOP", f"Leave out this time, such as 120s,125s. {_OF_ONE_FILE}"),
    TRIALS: (
        "NUMBERS",
        f"Use only these trials, counted from 0, such as 0..99,120. {_OF_ONE_FILE}",
    ),
    WHERE: (
        "CONDITION",
        "Use only the bins in which the true behaviour meets this, such as 'speed>5cm/s', "
        "'position.x<=0cm' or epoch=hold. May be repeated: all must hold.",
    ),
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": np.isclose,  # a change of unit may have rounded either side
    "!=": lambda values, limit: ~np.isclose(values, limit) & ~np.isnan(values),
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(r"\s*([^<>=!]+?)\s*(<=|>=|==|!=|<|>|=)\s*([^<>=\s][^<>=]*?)\s*")
_TRIAL_RANGE = re.compile(r"(\d{1,18})|(\d{0,18})\s*\.\.\s*(\d{0,18})", re.ASCII)


class Criterion(NamedTuple):
    """One use of a flag that chooses bins. `file` is empty if it is for every recording."""

    flag: str
    text: str
    file: str = ""

    def __str__(self) -> str:
        return f"{self.flag} {shlex.quote(self.text)}"

    def parsed(self) -> Any:
        """The span, the ranges of trials or the condition. It needs no data, so fails early."""
        parse = {TRIALS: _as_ranges, WHERE: _as_condition}.get(self.flag, _as_span)
        return parse(self)

    def mask(self, data: Binned) -> np.ndarray:
        """(bins,) the bins that it names."""
        find = {BETWEEN: _inside, EXCLUDED: _touching, TRIALS: _in_trials, WHERE: _meeting}
        return find[self.flag](self, data)


@dataclass(frozen=True)
class Selection(Group):
    """The names and patterns of the units to use, or none for all; and what chooses the bins."""

    units: tuple[str, ...] = ()
    criteria: tuple[Criterion, ...] = ()

    @classmethod
    def declare(cls) -> dict[str, Any]:
        return {
            _name(flag): option(list[str], flag, metavar, _PANEL, help)
            for flag, (metavar, help) in _HELP.items()
        }

    @classmethod
    def collect(cls, given: dict[str, Any]) -> Selection:
        typed = {flag: given.get(_name(flag), []) for flag in _HELP}
        units = [name for text in typed.pop(UNITS) for name in as_names(text, "select_units")]
        criteria = []
        for flag, texts in typed.items():
            for text in texts:
                file, _, own = ("", "", text) if flag == WHERE else text.rpartition("=")
                criteria.append(Criterion(flag, own, file))
                criteria[-1].parsed()
        return cls(tuple(units), tuple(criteria))

    def __bool__(self) -> bool:
        return bool(self.units or self.criteria)

    def words(self) -> list[str]:
        """The flags again, as the words of a command line."""
        words = [UNITS, ",".join(self.units)] if self.units else []
        for flag, text, file in self.criteria:
            words += [flag, f"{file}={text}" if file else text]
        return words

    def check_files(self, paths: Sequence[Path]) -> None:
        """Refuse a ``FILE=`` that is none of the command's recordings, before any is read."""
        for each in self.criteria:
            if each.file and not any(_is_for(each, path) for path in paths):
                raise InputError(
                    f"{each.flag} is given for {each.file}, which is not among the recordings: "
                    f"{listing(paths)}. Write the file as it is written there."
                )
            if each.flag == EXCLUDED and not each.file and len(paths) > 1:
                own = each._replace(text=f"{paths[0]}={each.text}")
                with notes.collect("bin"):
                    notes.warn(
                        "questioned",
                        "shared_exclusion",
                        f"{each} leaves that time out of all {len(paths)} recordings. For one "
                        f"alone, write {own}.",
                    )

    def among(self, sessions: Iterable[Binned]) -> list[str]:
        """The ids of the chosen units. Each must be in at least one of the `sessions`."""
        known = list(dict.fromkeys(unit for data in sessions for unit in data.unit_ids))
        ids = list(dict.fromkeys(expanded(list(self.units), known)))
        if unknown := [unit for unit in ids if unit not in known]:
            raise InputError(
                f"{UNITS} has {listing(unknown)}, which matches no unit."
                f"{did_you_mean(unknown[0], known)} The ids are {listing(known)}.",
                subjects=unknown,
            )
        return ids

    def apply(
        self, data: Binned, path: Path, *, units: Sequence[str] | None = None, first_bin: int = 0
    ) -> Binned:
        """What is kept of the recording in `path`, from `first_bin` on.

        `units` is the result of `among`, if the recording is one of several sessions.
        """
        criteria = [each for each in self.criteria if _is_for(each, path)]
        if not (criteria or self.units):
            return data[first_bin:] if first_bin else data
        present = set(data.unit_ids)
        ids = [unit for unit in units or self.among([data]) if unit in present]
        if self.units and not ids:
            raise InputError(f"{path} has none of the units of {UNITS}: {listing(self.units)}.")
        # The note of `select` would speak of one mask, and not of the flags that made it.
        with notes.collect("bin") as made, notes.muted("selection"):
            mask = _combined(criteria, data, path, first_bin) if criteria or first_bin else None
            kept = data.select(units=ids or None, where=mask)
        with notes.collect("bin") as own:
            self._note(criteria, data, kept, path)
        return replace(kept, notes=notes.merge(data.notes, made, own))

    def _note(self, criteria: list[Criterion], whole: Binned, kept: Binned, path: Path) -> None:
        flags, parts = list(map(str, criteria)), []
        if self.units:
            flags.insert(0, shlex.join(self.words()[:2]))
            parts.append(f"{len(kept.unit_ids):,} of {counted(len(whole.unit_ids), 'unit')}")
        if criteria:
            time, n_runs = format_time(len(kept) * float(kept.bin_size)), len(kept.lengths)
            runs = "in one stretch" if n_runs == 1 else f"in {n_runs:,} stretches"
            parts.append(f"{len(kept):,} of {counted(len(whole), 'bin')} ({time}, {runs})")
        message = f"{' '.join(flags)} keeps {' and '.join(parts)} of {path}."
        if any(each.flag == WHERE for each in criteria):
            message += (
                " The bins were chosen by the true behaviour, which a live decoder does not "
                "know, so scores hold for such bins only."
            )
        ids = set(kept.unit_ids)
        notes.note("left out", "selection", message, [u for u in whole.unit_ids if u not in ids])


def _name(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def _is_for(criterion: Criterion, path: Path) -> bool:
    if not criterion.file:
        return True
    return Path(criterion.file).expanduser().resolve() == path.expanduser().resolve()


def _combined(criteria: list[Criterion], data: Binned, path: Path, first_bin: int) -> np.ndarray:
    """(bins,) in any of the spans, in any of the trials, in no exclusion, and meeting all else."""
    try:
        masks = [each.mask(data) for each in criteria]
    except InputError as error:  # it may be only one of several recordings that does not suit
        raise InputError(f"{path}: {error}") from error
    chosen = np.arange(len(data)) >= first_bin
    either: dict[str, np.ndarray] = {}
    for each, mask in zip(criteria, masks, strict=True):
        if each.flag in (BETWEEN, TRIALS):
            either[each.flag] = mask | either.get(each.flag, False)
        elif each.flag == WHERE:
            chosen &= mask
        elif mask.any():
            chosen &= ~mask
        else:
            message = f"{each} leaves out nothing of {path}. {_extent(data)}"
            notes.warn("questioned", "empty_exclusion", message)
    chosen = np.logical_and.reduce([chosen, *either.values()])
    if not chosen.any():
        counts = [
            f"{each} {'leaves out' if each.flag == EXCLUDED else 'keeps'} {mask.sum():,}"
            for each, mask in zip(criteria, masks, strict=True)
        ]
        raise InputError(
            f"No bin of {path} is left. Of its {len(data):,}, {' and '.join(counts)}. Widen the "
            "selection."
        )
    return chosen


# Spans of time


def _as_span(criterion: Criterion) -> tuple[float, float]:
    """Seconds on the recording's clock, which may be negative. An open end is infinite."""
    ends = [end.strip() for end in criterion.text.split(",")]
    if len(ends) != 2 or not any(ends):
        raise InputError(f"{criterion} is not START,STOP. Write it as 60s,900s or 60s, or ,900s.")
    span = [-np.inf, np.inf]
    for place, end in enumerate(ends):
        if end:
            time = _as_quantity(end, criterion, "60s")
            if not convertible(time, pq.s):
                raise InputError(f"In {criterion}, {end} is not a time. Write it as 60s or 2min.")
            span[place] = magnitude(time, pq.s).item()
    if span[0] >= span[1]:
        raise InputError(f"{criterion} does not start before it stops. Give the earlier first.")
    return span[0], span[1]


def _as_quantity(text: str, criterion: Criterion, example: str) -> pq.Quantity:
    try:
        return as_quantity(text, "", example)
    except InputError:
        raise InputError(
            f"In {criterion}, {text} is not a number with a known unit, such as {example}."
        ) from None


def _bin_edges(data: Binned) -> tuple[np.ndarray, np.ndarray]:
    """When each bin starts and stops, drawn in by the rounding of the clock."""
    starts, width = data.times.magnitude, float(data.bin_size)
    slack = width * grid_tolerance(np.abs(starts).max(), width)
    return starts + slack, starts + width - slack


def _inside(criterion: Criterion, data: Binned) -> np.ndarray:
    (start, stop), (starts, stops) = criterion.parsed(), _bin_edges(data)
    if not (mask := (starts >= start) & (stops <= stop)).any():
        raise InputError(f"{criterion} holds no whole bin. {_extent(data)}")
    return mask


def _touching(criterion: Criterion, data: Binned) -> np.ndarray:
    """A bin that holds any part of an artefact is spoilt by it."""
    (start, stop), (starts, stops) = criterion.parsed(), _bin_edges(data)
    return (stops > start) & (starts < stop)


def _extent(data: Binned) -> str:
    times = data.times.magnitude
    last = times.max() + float(data.bin_size)
    return f"The recording's clock runs from {times.min():.12g} s to {last:.12g} s."


# Trials


def _as_ranges(criterion: Criterion) -> list[tuple[int, int | None]]:
    """The first and last trial of each part. The last is None for ``100..``."""
    ranges: list[tuple[int, int | None]] = []
    for part in criterion.text.split(","):
        found = _TRIAL_RANGE.fullmatch(part.strip())
        if found is None or not any(found.groups()):
            raise InputError(
                f"In {criterion}, {part!r} is not a trial's number or a range. Write them as "
                "0..99,120, counting from 0."
            )
        first, last = int(found[1] or found[2] or 0), found[1] or found[3]
        if last and int(last) < first:
            raise InputError(f"In {criterion}, {part} runs backward. Write {last}..{first}.")
        ranges.append((first, int(last) if last else None))
    return ranges


def _in_trials(criterion: Criterion, data: Binned) -> np.ndarray:
    mask, n_trials = np.zeros(len(data), dtype=bool), len(data.trials)
    for first, last in criterion.parsed():
        if (highest := first if last is None else last) >= n_trials:
            raise InputError(
                f"{criterion} asks for trial {highest}, but the recording has "
                f"{counted(n_trials, 'trial')}, counted from 0."
            )
        for start, stop in data.trials[first : None if last is None else last + 1]:
            mask[start:stop] = True
    return mask


# Conditions on the behaviour


def _as_condition(criterion: Criterion) -> tuple[str, str, str]:
    """The name, the comparison and the value, as text."""
    found = _CONDITION.fullmatch(criterion.text)
    if found is None:
        raise InputError(
            f"{criterion} is not one comparison. Write it as 'speed>5cm/s' or epoch=hold, in "
            "quotes, since a shell takes < and > for its own. Repeat the flag for a second one."
        )
    name, sign, value = found.groups()
    return name, "==" if sign == "=" else sign, value


def _meeting(criterion: Criterion, data: Binned) -> np.ndarray:
    """A bin whose value is unknown meets no condition."""
    name, sign, text = criterion.parsed()
    if name == "epoch" and name not in data.variables:
        return _in_epochs(criterion, data)
    columns = _columns_named(name, data, criterion)
    try:
        limit = pq.Quantity(float(text))
    except ValueError:
        limit = _as_quantity(text, criterion, "5cm/s")
    fitting = {key: values for key, values in columns.items() if _compares(limit, values)}
    if len(fitting) > 1:
        raise InputError(f"In {criterion}, {name} may be any of {listing(fitting)}. Write which.")
    if not fitting:
        units = " or ".join(dict.fromkeys(map(unit_name, columns.values())))
        advice = "Give the value in such a unit."
        if all(map(_lacks_unit, columns.values())):
            units, advice = "no known unit", "Give a bare number, or --length-unit or --unit-of."
        raise InputError(f"In {criterion}, {text} does not suit {name}, in {units}. {advice}")
    (values,) = fitting.values()
    threshold = magnitude(limit, values.units) if convertible(limit, values) else limit.magnitude
    return _COMPARISONS[sign](values.magnitude, threshold)


def _columns_named(name: str, data: Binned, criterion: Criterion) -> dict[str, pq.Quantity]:
    """Each (bins,) series that `name` may mean, by its full name, such as ``position.x``."""
    columns, by_channel = {}, {}
    for variable in data.variables.values():
        for place, channel in enumerate(variable.channels):
            full = f"{variable.name}.{channel}"
            columns[full] = data.values(variable.name)[:, place]
            if channel == name:
                by_channel[full] = columns[full]
        if len(variable.channels) == 1:
            columns[variable.name] = columns[full]
    if name in columns:
        return {name: columns[name]}
    if name in data.variables:
        own = [f"{name}.{channel}" for channel in data.variables[name].channels]
        raise InputError(f"In {criterion}, {name} has several channels. Name one: {listing(own)}.")
    if name == "speed" and data.velocity is not None and not by_channel:
        return {name: np.linalg.norm(data.velocity.magnitude, axis=1) * data.velocity.units}
    if not columns:
        raise InputError(f"{criterion} needs behaviour, and the recording has none.")
    if not by_channel:
        derived = ["epoch"] if data.velocity is None else ["speed", "epoch"]
        raise unknown_name(f"name in {WHERE},", name, [*derived, *columns])
    return by_channel


def _compares(limit: pq.Quantity, values: pq.Quantity) -> bool:
    """A bare number suits only values without a unit, unless it is zero."""
    if unit_name(limit) == "dimensionless":
        return bool(limit == 0) or _lacks_unit(values)
    return convertible(limit, values)


def _lacks_unit(values: pq.Quantity) -> bool:
    """The velocity of a position without a unit is in 1/s."""
    return unit_name(values) in ("dimensionless", "1/s")


def _in_epochs(criterion: Criterion, data: Binned) -> np.ndarray:
    from neo_decoders.analysis.activity import UNLABELLED, in_epoch, labels_in

    _, sign, text = criterion.parsed()
    if sign not in ("==", "!="):
        raise InputError(f"In {criterion}, epochs have no order. Compare them by = or !=.")
    if (data.epochs == "").all():
        raise InputError(
            f"{criterion} needs epoch labels, and the recording has none. Name the file's own "
            "with --epochs, or have them made with --window."
        )
    labels = [label.strip() for label in text.split(",")]
    for label in labels:
        if label != UNLABELLED and not in_epoch(data.epochs, label).any():
            raise unknown_name("epoch", label, labels_in(data.epochs, with_move=True))
    mask = np.any([in_epoch(data.epochs, label) for label in labels], axis=0)
    return mask if sign == "==" else ~mask
