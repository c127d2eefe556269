"""The acquisition clock: its ticks in seconds, its overflow, and its resets."""

from dataclasses import dataclass

import numpy as np

from neo_decoders.notes import note

PTP_RESOLUTION = 1_000_000_000  # the Precision Time Protocol counts nanoseconds since 1970
COUNTER_SPAN = 2**32  # of the timestamps before spec 3.0

# The files do not mark a reset, so these limits were chosen by hand. Lower ones would cut a
# recording at packets that are merely out of order, and higher ones would overlay two short runs.
RESET_SECONDS = 1.0
JITTER_SECONDS = 0.05
MOST_RESETS = 1000  # beyond this the timestamps are taken to be damaged


@dataclass(frozen=True)
class Clock:
    """Turns ticks into seconds. The origin is subtracted while they are still exact integers."""

    resolution: int
    origin: int = 0

    def seconds(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks.astype(np.int64, copy=False) - self.origin) / self.resolution


def is_reset(before: np.ndarray, after: np.ndarray, resolution: int, jitter: float) -> np.ndarray:
    """Whether the clock fell back by over a second, or by over `jitter` seconds to near zero."""
    fall = (before - after) / resolution
    return (fall > RESET_SECONDS) | ((fall > jitter) & (after < before // 2))


def unwrap(ticks: np.ndarray, resolution: int, file: str) -> np.ndarray:
    """Carry on counting where 32 bits ran out, which takes 39.8 hours at 30 kHz."""
    # An overflow is a fall by the counter's whole span, less a silence of up to a minute.
    wrapped = np.diff(ticks, prepend=ticks[:1]) < min(60 * resolution, 2**24) - COUNTER_SPAN
    if not wrapped.any():
        return ticks
    note(
        "mended",
        "clock_overflow",
        f"The 32-bit clock of {file} ran over, and was continued.",
        [file],
    )
    return ticks + np.cumsum(wrapped) * COUNTER_SPAN


def find_resets(ticks: np.ndarray, resolution: int) -> tuple[np.ndarray, int]:
    """The packets with which the clock starts anew, and how many lone packets are far off.

    A fall is no reset if, one packet aside, the clock goes on from where it was.
    """
    falls = np.flatnonzero(ticks[1:] < ticks[:-1]) + 1
    falls = falls[is_reset(ticks[falls - 1], ticks[falls], resolution, JITTER_SECONDS)]

    def goes_on(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        step = ticks.take(later, mode="clip") - ticks.take(earlier, mode="clip")
        return (step >= 0) & (step < 2 * JITTER_SECONDS * resolution)

    stamped_early = goes_on(falls - 2, falls - 1) & goes_on(falls - 1, falls + 1)
    stamped_late = goes_on(falls - 2, falls) & (ticks[falls] > RESET_SECONDS * resolution)
    lone = stamped_early | stamped_late
    return falls[~lone], int(lone.sum())


def match_runs(spans: np.ndarray, reference: np.ndarray) -> list[int]:
    """For each run of one file's clock, the run of another file that it belongs to.

    Both are (runs, 2) starts and stops, and `reference` has at least as many. Order is kept, and
    where there is a choice the nearest start and stop win.
    """
    matches: list[int] = []
    for place, span in enumerate(spans):
        first = matches[-1] + 1 if matches else 0
        candidates = reference[first : len(reference) - len(spans) + place + 1]
        matches.append(first + int(np.abs(candidates - span).sum(axis=1).argmin()))
    return matches
