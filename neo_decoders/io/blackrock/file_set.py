"""Open the files of one recording, starting from any of them.

Find the other files of a recording, whatever the case of their names.

Put the files of one recording on one clock.
"""

import re
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np

from neo_decoders.data.observation import joined, recorded_between
from neo_decoders.io.acquisition.binary import first_bytes
from neo_decoders.io.acquisition.parts import Marks, Pieces, Recording, Timeline
from neo_decoders.io.blackrock.clock import PTP_RESOLUTION, Clock, match_runs
from neo_decoders.io.blackrock.events import (
    analog_inputs,
    describer,
    event_marks,
    recording_marks,
    trains_of,
)
from neo_decoders.io.blackrock.nev import NEV_SIGNATURES, Nev, read_nev
from neo_decoders.io.blackrock.nsx import Nsx, read_nsx
from neo_decoders.messages import listing

_FROM_ZERO_SECONDS = 1.0
_SAME_RECORDING_TICKS = 86_400 * PTP_RESOLUTION
_SILENCE_SECONDS = 1.0
_SILENCE_INTERVALS = 50
_MARK_REACH_SECONDS = 60.0  # a start or stop further than this from all else is on another clock


def join_files(
    nev: Nev | None,
    nsx_files: list[Nsx],
    others: list[Nev | Nsx],
    waveforms: bool,
    notes: list[str],
) -> Recording:
    """One timeline for each run of the clock, with every file's part of it.

    The `others` are of the same recording but another device. They only share their PTP origin.
    """
    files: list[Nev | Nsx] = [*nsx_files, *([nev] if nev else [])]
    origin = _ptp_origin(files, others, notes)
    clocks = [Clock(file.resolution, origin * _is_ptp(file)) for file in files]
    spans = [clock.seconds(file.spans()) for file, clock in zip(files, clocks, strict=True)]
    reference = max(spans, key=len)
    recording = Recording(
        timelines=[Timeline(np.empty((0, 2))) for _ in range(max(1, len(reference)))],
        streams=[],
        tick=1 / files[-1].resolution,
        date=next((file.date for file in reversed(files) if file.date), None),
        annotations={"files": [file.path.name for file in files]},
        notes=notes,
    )
    if origin:
        recording.annotations.update(ptp_origin_ns=origin, clock_origin_ns=origin)
    # The nev comes last, since it gives the stretches only where no nsX has.
    for file, clock, own in zip(files, clocks, spans, strict=True):
        if 0 < len(own) < len(reference):
            notes.append(
                f"The clock was reset {len(reference) - 1} times, of which {file.path.name} shows "
                f"{len(own) - 1}; its parts were placed where their times fit best."
            )
        timelines = [recording.timelines[run] for run in match_runs(own, reference) or [0]]
        if isinstance(file, Nsx):
            _add_nsx(recording, file, clock, timelines)
        else:
            _add_nev(recording, file, clock, timelines, waveforms)
    if not len(recording.timelines[0].stretches):
        recording.timelines[0].stretches = np.zeros((1, 2))
    return recording


def _is_ptp(file: Nev | Nsx) -> bool:
    return file.resolution == PTP_RESOLUTION


def _ptp_origin(files: list[Nev | Nsx], others: list[Nev | Nsx], notes: list[str]) -> int:
    """The tick that becomes 0 s. PTP counts from 1970, too long ago for floats to stay exact."""
    if len(set(map(_is_ptp, files))) > 1:
        notes.append("Only some of the files have PTP times: check that their clocks agree.")
    if not (own := _first_ticks(files)):
        return 0
    near = [tick for tick in _first_ticks(others) if tick > min(own) - _SAME_RECORDING_TICKS]
    return min(own + near)


def _first_ticks(files: list[Nev | Nsx]) -> list[int]:
    return [tick for file in filter(_is_ptp, files) for tick in file.spans()[:1, 0].tolist()]


def _add_nsx(recording: Recording, nsx: Nsx, clock: Clock, timelines: list[Timeline]) -> None:
    stream, blocks = nsx.stream(clock), nsx.blocks
    recording.streams.append(stream)
    recording.notes += blocks.notes
    for run, timeline in zip(blocks.runs, timelines, strict=False):
        starts, stops = clock.seconds(blocks.starts[run]), clock.seconds(blocks.stops[run])
        timeline.samples[stream] = Pieces(run, starts, blocks.lengths[run])
        stretches = np.vstack([timeline.stretches, np.column_stack([starts, stops])])
        timeline.stretches = joined(stretches, slack=1.5 / stream.rate)


def _add_nev(
    recording: Recording, nev: Nev, clock: Clock, timelines: list[Timeline], waveforms: bool
) -> None:
    recording.describe = describer(nev)
    recording.notes += nev.notes
    recording.annotations["spec"] = "{}.{}".format(*nev.spec)
    for run, timeline in zip(nev.runs, timelines, strict=True):
        times, spikes = clock.seconds(nev.ticks[run]), nev.is_spike(run)
        timeline.trains = trains_of(nev, run, times, waveforms)
        timeline.marks = event_marks(nev, run, clock)
        if len(timeline.stretches):
            recording.notes += _outside_signals(nev, times[spikes], timeline.stretches)
        elif len(timed := times[nev.is_timed(run)]):
            start = timed.min() if timed.min() > _FROM_ZERO_SECONDS else min(timed.min(), 0.0)
            marks, span = recording_marks(nev, run, clock), (start, timed.max() + recording.tick)
            timeline.stretches = _recorded(marks, span, times[spikes])
            if not len(marks.times):
                recording.notes += _long_silence(nev, times[spikes])
    if inputs := analog_inputs(nev, clock):
        recording.streams.append(inputs[0])
        for pieces, timeline in zip(inputs[1], timelines, strict=True):
            timeline.samples[inputs[0]] = pieces


def _recorded(marks: Marks, span: tuple[float, float], spikes: np.ndarray) -> np.ndarray:
    """The stretches of a nev alone, whose other packets lie within `span`."""
    near = np.abs(marks.times - np.clip(marks.times, *span)) < _MARK_REACH_SECONDS
    is_start = np.isin(np.asarray(marks.labels), ("start", "resume"))
    return recorded_between(
        marks.times[near & is_start], marks.times[near & ~is_start], span, spikes
    )


def _outside_signals(nev: Nev, times: np.ndarray, stretches: np.ndarray) -> list[str]:
    """Spikes well away from the signals hint at files that do not belong together."""
    widened = joined(stretches + np.array([-1, 1]) * _SILENCE_SECONDS, slack=0)
    n_outside = np.count_nonzero(np.searchsorted(widened.ravel(), times) % 2 == 0)
    if not n_outside:
        return []
    return [
        f"{n_outside:,} spikes of {nev.path.name} lie over {_SILENCE_SECONDS:g} s from any analog "
        "sample; they were kept in the nearest segment."
    ]


def _long_silence(nev: Nev, times: np.ndarray) -> list[str]:
    """Where a nev marks no pauses, a silence of all channels far beyond chance suggests one."""
    times = np.sort(times, kind="stable")
    gaps = np.diff(times)
    if len(gaps) < _SILENCE_INTERVALS:
        return []
    longest = gaps.argmax()
    usual = (gaps.sum() - gaps[longest]) / len(gaps)
    if gaps[longest] <= max(_SILENCE_SECONDS, _SILENCE_INTERVALS * usual):
        return []
    return [
        f"{nev.path.name} has no spike from {times[longest]:.2f} s to {times[longest + 1]:.2f} s. "
        "If recording was paused, put its nsX beside it: this nev does not mark pauses."
    ]


_NEV = re.compile(r"\.nev", re.IGNORECASE)
_NSX = re.compile(r"\.n[sf][1-9]", re.IGNORECASE)
# Sorters add -01 or -sorted. Three digits count recordings, so name-001 is no copy of name.
_SORTED_COPY = re.compile(r"(.+)(?:-\d\d|[-_ ]sorted|-s)", re.IGNORECASE)
_DEVICE = re.compile(r"(?:hub\d*|nsp\d*)[-_](.+)", re.IGNORECASE)


def nsx_beside(path: Path) -> list[Path]:
    """The nsX files with the same name as `path`; for a sorted copy, those of its original."""
    files = _files(path.parent, _NSX)
    for stem in _stems(path):
        if found := _named(files, stem):
            return found
    return []


def other_nsx(path: Path) -> list[Path]:
    """The nsX files of other sampling rates that have the same name as this one."""
    files = _named(_files(path.parent, _NSX), path.stem)
    return [file for file in files if file.suffix.lower() != path.suffix.lower()]


def nev_beside(path: Path, notes: list[str]) -> Path | None:
    """The nev with the same name as the nsX at `path`, else its only sorted copy."""
    files = _files(path.parent, _NEV)
    found = _named(files, path.stem) or [file for file in files if _is_sorted_from(file, path)]
    if len(found) > 1:
        notes.append(
            f"{path.name} was read without spikes, since several files could hold them: "
            f"{listing(file.name for file in found)}. Read the one that you want."
        )
    return found[0] if len(found) == 1 else None


def of_other_devices(path: Path) -> list[Path]:
    """What a Gemini system's other devices wrote: ``NSP-x.ns2`` for ``Hub1-x.nev``."""
    own = [stem.lower() for stem in _stems(path)]
    names = {match[1] for match in map(_DEVICE.fullmatch, own) if match}
    files = [*_files(path.parent, _NEV), *_files(path.parent, _NSX)] if names else []
    matches = ((file, _DEVICE.fullmatch(file.stem.lower())) for file in files)
    return [file for file, match in matches if match and match[1] in names and match[0] not in own]


def _is_sorted_from(nev: Path, nsx: Path) -> bool:
    return nsx.stem.lower() in map(str.lower, _stems(nev)) and nsx in nsx_beside(nev)


def _stems(path: Path) -> list[str]:
    """The name of a file, then those of the files that it may be a sorted copy of."""
    stems = [path.stem]
    while match := _SORTED_COPY.fullmatch(stems[-1]):
        stems.append(match[1])
    return stems


def _files(folder: Path, suffix: re.Pattern[str]) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if suffix.fullmatch(file.suffix))
    except OSError:  # a folder may allow opening its files but not listing them
        return []


def _named(files: list[Path], stem: str) -> list[Path]:
    exact = [file for file in files if file.stem == stem]
    return exact or [file for file in files if file.stem.lower() == stem.lower()]


_SAME_START = timedelta(seconds=10)


def files_of(path: Path) -> list[Path]:
    """The files that `parse_file_set` opens."""
    if first_bytes(path) in NEV_SIGNATURES:
        return [path, *nsx_beside(path), *of_other_devices(path)]
    nev = nev_beside(path, [])
    return [path, *([nev] if nev else []), *other_nsx(path), *of_other_devices(path)]


def parse_file_set(path: Path, waveforms: bool) -> Recording:
    """Parse the nev or nsX at `path` and its siblings. A faulty sibling is noted and left out."""
    notes: list[str] = []
    nev: Nev | None
    if first_bytes(path) in NEV_SIGNATURES:
        nev = read_nev(path, waveforms)
        found = _sibling_nsx(nsx_beside(path), nev, notes)
        nsx_files = [nsx for nsx in found if _belong_together(nev, nsx, notes)]
    else:
        nev = _sibling_nev(path, waveforms, notes)
        given = read_nsx(path, nev.nanovolts if nev else {})
        nev = nev if nev and _belong_together(nev, given, notes) else None
        nsx_files = [given, *_sibling_nsx(other_nsx(path), nev, notes)]
    nsx_files.sort(key=lambda nsx: nsx.samples.rate)
    return join_files(nev, nsx_files, _other_devices(path), waveforms, notes)


def _other_devices(path: Path) -> list[Nev | Nsx]:
    found: list[Nev | Nsx] = []
    for other in of_other_devices(path):
        with suppress(ValueError):  # only its first time is wanted; it fails when it is read itself
            is_nev = first_bytes(other) in NEV_SIGNATURES
            found.append(read_nev(other) if is_nev else read_nsx(other, {}))
    return found


def _sibling_nev(path: Path, waveforms: bool, notes: list[str]) -> Nev | None:
    sibling = nev_beside(path, notes)
    try:
        return read_nev(sibling, waveforms) if sibling else None
    except ValueError as error:
        notes.append(f"Spikes and events were left out: {error}")
        return None


def _sibling_nsx(paths: list[Path], nev: Nev | None, notes: list[str]) -> list[Nsx]:
    found = []
    for path in paths:
        try:
            found.append(read_nsx(path, nev.nanovolts if nev else {}))
        except ValueError as error:
            notes.append(f"Signals were left out: {error}")
    return found


def _belong_together(nev: Nev, nsx: Nsx, notes: list[str]) -> bool:
    """Files with the same name do. A supposed sorted copy must also have the same start."""
    if nev.path.stem.lower() == nsx.path.stem.lower() or not (nev.date and nsx.date):
        return True
    if abs(nev.date - nsx.date) <= _SAME_START:
        return True
    notes.append(
        f"{nev.path.name} and {nsx.path.name} were not joined, since one began at {nev.date} and "
        f"the other at {nsx.date}. Give them the same name if they are one recording."
    )
    return False
