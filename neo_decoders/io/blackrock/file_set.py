"""The files of one Blackrock recording: finding them, opening them, and joining them by time."""

import re
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np

from neo_decoders.data.observation import joined, recorded_between
from neo_decoders.io.acquisition.binary import first_bytes
from neo_decoders.io.acquisition.parts import ClockRun, Events, Fragments, ParsedRecording
from neo_decoders.io.blackrock.clock import PTP_RESOLUTION, Clock, match_runs
from neo_decoders.io.blackrock.nev import NEV_SIGNATURES, Nev, read_nev
from neo_decoders.io.blackrock.nsx import Nsx, read_nsx
from neo_decoders.io.blackrock.packets import (
    analog_inputs,
    events_of,
    recording_events,
    trains_of,
    unit_describer,
)
from neo_decoders.messages import listing
from neo_decoders.notes import collect, note, publish, warn

# The files state none of these, so all were chosen by hand.
_FROM_ZERO_SECONDS = 1.0  # a nev whose first packet comes sooner was recording from 0 s
_SAME_RECORDING_TICKS = 86_400 * PTP_RESOLUTION  # a device that began a day earlier is unrelated
_SILENCE_SECONDS = 1.0  # the shortest gap that is worth a warning
_SILENCE_INTERVALS = 50  # mean intervals; Poisson spikes leave such a gap with probability e^-50
_MARK_REACH_SECONDS = 60.0  # a start or stop further than this from all else is on another clock
_SAME_START = timedelta(seconds=10)  # between the dates in the headers of one recording's files

_NEV = re.compile(r"\.nev", re.IGNORECASE)
_NSX = re.compile(r"\.n[sf][1-9]", re.IGNORECASE)
# Sorters add -01 or -sorted. Three digits count recordings, so name-001 is no copy of name.
_SORTED_COPY = re.compile(r"(.+)(?:-\d\d|[-_ ]sorted|-s)", re.IGNORECASE)
_DEVICE = re.compile(r"(?:hub\d*|nsp\d*)[-_](.+)", re.IGNORECASE)


def parse_file_set(path: Path, waveforms: bool) -> ParsedRecording:
    """Parse the nev or nsX at `path` and its siblings. A faulty sibling is left out."""
    nev: Nev | None
    if first_bytes(path) in NEV_SIGNATURES:
        nev = read_nev(path, waveforms)
        nsx_files = _sibling_nsx(nsx_beside(path), nev, check_start=True)
    else:
        with collect(hold=True) as of_nev:  # they matter only if the nev is joined
            nev = _sibling_nev(path, waveforms)
        given = read_nsx(path, nev.nanovolts if nev else {})
        if nev and not _belong_together(nev, given):
            nev, of_nev = None, []
        for entry in of_nev:
            publish(entry)
        nsx_files = [given, *_sibling_nsx(other_nsx(path), nev, check_start=False)]
    nsx_files.sort(key=lambda nsx: nsx.samples.rate)
    return join_files(nev, nsx_files, _other_devices(path), waveforms)


def files_of(path: Path) -> list[Path]:
    """The files that `parse_file_set` opens."""
    if first_bytes(path) in NEV_SIGNATURES:
        return [path, *nsx_beside(path), *of_other_devices(path)]
    nevs = nevs_beside(path)
    return [path, *(nevs if len(nevs) == 1 else []), *other_nsx(path), *of_other_devices(path)]


# Finding the other files, whatever the case of their names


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


def nevs_beside(path: Path) -> list[Path]:
    """The nev with the same name as the nsX at `path`, else its sorted copies."""
    files = _files(path.parent, _NEV)
    return _named(files, path.stem) or [file for file in files if _is_sorted_from(file, path)]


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


# Opening them


def _sibling_nev(path: Path, waveforms: bool) -> Nev | None:
    found = nevs_beside(path)
    if len(found) > 1:
        _warn_unjoined(
            f"{path.name} was read without spikes, since several files could hold them: "
            f"{listing(file.name for file in found)}. Read the one that you want.",
            *found,
        )
    elif found:
        try:
            return read_nev(found[0], waveforms)
        except ValueError as error:
            _warn_unjoined(f"Spikes and events were left out: {error}", *found)
    return None


def _sibling_nsx(paths: list[Path], nev: Nev | None, *, check_start: bool) -> list[Nsx]:
    found = []
    for path in paths:
        try:
            with collect(hold=True) as of_nsx:
                nsx = read_nsx(path, nev.nanovolts if nev else {})
        except ValueError as error:
            _warn_unjoined(f"Signals were left out: {error}", path)
            continue
        if not (check_start and nev) or _belong_together(nev, nsx):
            found.append(nsx)
            for entry in of_nsx:
                publish(entry)
    return found


def _warn_unjoined(message: str, *files: Path) -> None:
    warn("left out", "unjoined_file", message, [file.name for file in files])


def _belong_together(nev: Nev, nsx: Nsx) -> bool:
    """Files with the same name do. A supposed sorted copy must also have the same start."""
    if nev.path.stem.lower() == nsx.path.stem.lower() or not (nev.date and nsx.date):
        return True
    if abs(nev.date - nsx.date) <= _SAME_START:
        return True
    _warn_unjoined(
        f"{nev.path.name} and {nsx.path.name} were not joined, since one began at {nev.date} and "
        f"the other at {nsx.date}. Give them the same name if they are one recording.",
        nev.path,
        nsx.path,
    )
    return False


def _other_devices(path: Path) -> list[Nev | Nsx]:
    found: list[Nev | Nsx] = []
    for other in of_other_devices(path):
        # Only its first time is wanted. Its faults are reported when it is read itself.
        with suppress(ValueError), collect(hold=True):
            is_nev = first_bytes(other) in NEV_SIGNATURES
            found.append(read_nev(other) if is_nev else read_nsx(other, {}))
    return found


# Putting them on one clock


def join_files(
    nev: Nev | None, nsx_files: list[Nsx], others: list[Nev | Nsx], waveforms: bool
) -> ParsedRecording:
    """The recording, in which each run of the clock has every file's part of it.

    The `others` are of the same recording but another device. They only share their PTP origin.
    """
    files: list[Nev | Nsx] = [*nsx_files, *([nev] if nev else [])]
    origin = _ptp_origin(files, others)
    clocks = [Clock(file.resolution, origin if _is_ptp(file) else 0) for file in files]
    spans = [clock.seconds(file.spans()) for file, clock in zip(files, clocks, strict=True)]
    reference = max(spans, key=len)
    recording = ParsedRecording(
        clock_runs=[ClockRun(np.empty((0, 2))) for _ in range(max(1, len(reference)))],
        streams=[],
        tick=1 / files[-1].resolution,
        date=next((file.date for file in reversed(files) if file.date), None),
        annotations={"files": [file.path.name for file in files]},
    )
    if origin:
        recording.annotations.update(ptp_origin_ns=origin, clock_origin_ns=origin)
        note("mended", "clock_origin", f"PTP times count from the first timestamp, {origin} ns.")
    # The nev comes last, since it gives the stretches only where no nsX has.
    for file, clock, own in zip(files, clocks, spans, strict=True):
        if 0 < len(own) < len(reference):
            warn(
                "guessed",
                "clock_resets",
                f"The clock was reset {len(reference) - 1} times, of which {file.path.name} shows "
                f"{len(own) - 1}; its parts were placed where their times fit best.",
                [file.path.name],
            )
        clock_runs = [recording.clock_runs[run] for run in match_runs(own, reference) or [0]]
        if isinstance(file, Nsx):
            _add_nsx(recording, file, clock, clock_runs)
        else:
            _add_nev(recording, file, clock, clock_runs, waveforms)
    if not len(recording.clock_runs[0].stretches):
        recording.clock_runs[0].stretches = np.zeros((1, 2))
    return recording


def _is_ptp(file: Nev | Nsx) -> bool:
    return file.resolution == PTP_RESOLUTION


def _ptp_origin(files: list[Nev | Nsx], others: list[Nev | Nsx]) -> int:
    """The tick that becomes 0 s. PTP counts from 1970, too long ago for floats to stay exact."""
    if len(set(map(_is_ptp, files))) > 1:
        message = "Only some of the files have PTP times: check that their clocks agree."
        warn("questioned", "mixed_clocks", message, [file.path.name for file in files])
    if not (own := _first_ticks(files)):
        return 0
    near = [tick for tick in _first_ticks(others) if tick > min(own) - _SAME_RECORDING_TICKS]
    return min(own + near)


def _first_ticks(files: list[Nev | Nsx]) -> list[int]:
    return [tick for file in filter(_is_ptp, files) for tick in file.spans()[:1, 0].tolist()]


def _add_nsx(
    recording: ParsedRecording, nsx: Nsx, clock: Clock, clock_runs: list[ClockRun]
) -> None:
    stream, blocks = nsx.stream(clock), nsx.blocks
    recording.streams.append(stream)
    for run, clock_run in zip(blocks.runs, clock_runs, strict=False):
        starts, stops = clock.seconds(blocks.starts[run]), clock.seconds(blocks.stops[run])
        clock_run.samples[stream] = Fragments(run, starts, blocks.lengths[run])
        stretches = np.vstack([clock_run.stretches, np.column_stack([starts, stops])])
        # A block that starts within 1.5 samples is late only by rounding or one lost sample.
        clock_run.stretches = joined(stretches, slack=1.5 / stream.rate)


def _add_nev(
    recording: ParsedRecording, nev: Nev, clock: Clock, clock_runs: list[ClockRun], waveforms: bool
) -> None:
    recording.describe = unit_describer(nev)
    recording.annotations["spec"] = "{}.{}".format(*nev.spec)
    for run, clock_run in zip(nev.runs, clock_runs, strict=True):
        times, spikes = clock.seconds(nev.ticks[run]), nev.is_spike(run)
        clock_run.trains = trains_of(nev, run, times, waveforms)
        clock_run.events = events_of(nev, run, clock)
        if len(clock_run.stretches):
            _warn_outside_signals(nev, times[spikes], clock_run.stretches)
        elif len(timed := times[nev.is_timed(run)]):
            start = timed.min() if timed.min() > _FROM_ZERO_SECONDS else min(timed.min(), 0.0)
            marks, span = recording_events(nev, run, clock), (start, timed.max() + recording.tick)
            clock_run.stretches = _recorded(marks, span, times[spikes])
            if not len(marks.times):
                _warn_of_silence(nev, times[spikes])
    if inputs := analog_inputs(nev, clock):
        recording.streams.append(inputs[0])
        for fragments, clock_run in zip(inputs[1], clock_runs, strict=True):
            clock_run.samples[inputs[0]] = fragments


def _recorded(marks: Events, span: tuple[float, float], spikes: np.ndarray) -> np.ndarray:
    """The stretches of a nev alone, whose other packets lie within `span`."""
    near = np.abs(marks.times - np.clip(marks.times, *span)) < _MARK_REACH_SECONDS
    if not near.all():
        message = (
            f"{np.count_nonzero(~near)} mark(s) of start or stop lie far from all other packets, "
            "and were not used."
        )
        note("left out", "pause_marks", message)
    is_start = np.isin(np.asarray(marks.labels), ("start", "resume"))
    return recorded_between(
        marks.times[near & is_start], marks.times[near & ~is_start], span, spikes
    )


def _warn_outside_signals(nev: Nev, times: np.ndarray, stretches: np.ndarray) -> None:
    """Spikes well away from the signals hint at files that do not belong together."""
    widened = joined(stretches + np.array([-1, 1]) * _SILENCE_SECONDS, slack=0)
    n_outside = np.count_nonzero(np.searchsorted(widened.ravel(), times) % 2 == 0)
    if not n_outside:
        return
    warn(
        "questioned",
        "spikes_outside_signals",
        f"{n_outside:,} spikes of {nev.path.name} lie over {_SILENCE_SECONDS:g} s from any analog "
        "sample; they were kept in the nearest segment.",
        [nev.path.name],
    )


def _warn_of_silence(nev: Nev, times: np.ndarray) -> None:
    """Where a nev marks no pauses, a silence of all channels far beyond chance suggests one."""
    times = np.sort(times, kind="stable")
    gaps = np.diff(times)
    if len(gaps) < _SILENCE_INTERVALS:
        return
    longest = gaps.argmax()
    usual = (gaps.sum() - gaps[longest]) / len(gaps)
    if gaps[longest] <= max(_SILENCE_SECONDS, _SILENCE_INTERVALS * usual):
        return
    warn(
        "questioned",
        "unmarked_pause",
        f"{nev.path.name} has no spike from {times[longest]:.2f} s to {times[longest + 1]:.2f} s. "
        "If recording was paused, put its nsX beside it: this nev does not mark pauses.",
        [nev.path.name],
    )
