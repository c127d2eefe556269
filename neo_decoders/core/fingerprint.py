"""Recognising training bins in the data that is decoded, for `Decoded.seen_in_training`.

A recording is reduced to whether each unit rises from one bin to the next, which is the same on
any clock, in any order of columns, and for counts as for rates. A fit keeps a hash of that pattern
in each short window. Decoding hashes evenly spaced windows of its own, and looks them up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neo_decoders.data.matching import match_units
from neo_decoders.filters.compiled import compiled, is_compilable

_UNITS = 16  # the pattern of one bin is a uint16
_LONGEST_WINDOW = 1024  # bins
# The weights of the hash. Saved decoders depend on their values.
_WEIGHTS = np.random.PCG64(0).random_raw(_UNITS + _LONGEST_WINDOW) | np.uint64(1)

# A window is kept only if it holds this many turning points, each about one bit of evidence.
# At most 2**16 windows meet some 2**16 probes, which leaves 2**-16 for a chance match.
_EVIDENCE = 48
_MARGIN = 1.25  # windows are this much longer than the mean rate needs, so that most are kept

# These trade the size of a saved decoder, and a few percent of decoding time, against the
# shortest overlap that is sure to be found. They were chosen by hand.
_MOST_HASHES = 2**16
_MOST_KEPT_BYTES = 2**19
_PROBES = 64, 1024  # short data is searched more closely, and long data less
_PROBE_SPACING = 30, 120  # bins: the usual, with which 50 ms bins show any 2 s, and the widest
_SAMPLED_BINS = 512
_VERSION_2_PROBES = 8


class Fingerprint(NamedTuple):
    """The sorted `hashes` of a `window` of the units `unit_ids`, taken every `stride` bins.

    Attributes
    ----------
    spare_ids, rises
        The units on record, and (bins - 1, bytes) their rises as packed bits. Data that lacks
        one of `unit_ids` is recognised from these. `rises` is None in files of format version 2,
        whose hashes are of falls as well as rises.
    """

    unit_ids: tuple[str, ...]
    stride: int
    hashes: np.ndarray
    window: int = 16
    spare_ids: tuple[str, ...] = ()
    rises: np.ndarray | None = None

    def matches(self, counts: np.ndarray, unit_ids: tuple[str, ...]) -> bool:
        """Whether (bins, units) counts share a window with the training data."""
        columns = match_units(self.unit_ids, unit_ids)
        if (columns < 0).any():
            other = self._of_spare_units(unit_ids)
            return other is not None and other.matches(counts, unit_ids)
        if len(counts) < self.window or not len(self.hashes):
            return False
        # A probe covers `stride` windows in a row, so that one of them is in step with the fit's.
        length = min(self.stride + self.window - 1, len(counts))
        starts = np.arange(n_probes := self._n_probes(len(counts)))
        starts = starts * (len(counts) - length) // (n_probes - 1)
        found = _hashes(self._probe(counts, starts, length, columns), self.window)
        return bool((self.hashes.take(self.hashes.searchsorted(found), mode="clip") == found).any())

    def _probe(
        self, counts: np.ndarray, starts: np.ndarray, length: int, columns: np.ndarray
    ) -> np.ndarray:
        """(starts, length - 1) the code of each step in the `length` bins from each start."""
        if self.rises is not None and is_compilable(counts):
            return _codes_at(counts, starts, length, columns)
        cells = counts[starts[:, None, None] + np.arange(length)[:, None], columns]
        before, after = cells[:, :-1], cells[:, 1:]
        if self.rises is None:
            return ((after > before) + np.uint8(2) * (after < before)) @ _WEIGHTS[: len(columns)]
        return _codes(after > before)

    def _n_probes(self, n_bins: int) -> int:
        if self.rises is None:  # its windows were not screened well enough for a closer search
            return _VERSION_2_PROBES
        spacings = (max(spacing * self.stride, 2 * self.window) for spacing in _PROBE_SPACING)
        usual, widest = (n_bins // spacing + 2 for spacing in spacings)
        return max(min(usual, _PROBES[1]), widest, _PROBES[0] // self.stride)

    def _of_spare_units(self, unit_ids: tuple[str, ...]) -> "Fingerprint | None":
        shared = np.flatnonzero(match_units(self.spare_ids, unit_ids) >= 0)
        if self.rises is None or not len(shared):
            return None
        return _fingerprint(self.rises, self.spare_ids, shared)


def take_fingerprint(counts: np.ndarray, unit_ids: tuple[str, ...]) -> Fingerprint:
    """That of (bins, units) counts."""
    starts = range(0, max(len(counts) - 1, 1), 1024)  # of pieces that stay in the cache
    pieces = (counts[start : start + 1025] for start in starts)
    rises = np.concatenate([_packed(piece[1:] > piece[:-1]) for piece in pieces])
    found = _fingerprint(rises, unit_ids, np.arange(len(unit_ids)))
    if rises.size <= _MOST_KEPT_BYTES:
        return found
    # A long recording keeps the rises of evenly spread groups of eight units.
    n_groups = math.ceil(len(unit_ids) / 8)
    n_kept = min(_MOST_KEPT_BYTES // len(rises), n_groups)
    groups = np.linspace(0, n_groups - 1, n_kept).astype(int)
    spare_ids = tuple(unit for group in groups for unit in unit_ids[8 * group : 8 * group + 8])
    return found._replace(spare_ids=spare_ids, rises=rises.take(groups, axis=1))


def _fingerprint(rises: np.ndarray, unit_ids: tuple[str, ...], allowed: np.ndarray) -> Fingerprint:
    """From packed `rises`, by those of the `allowed` columns that rise most often."""
    sample = np.unpackbits(rises[:: len(rises) // _SAMPLED_BINS + 1], axis=1)
    n_rises = np.count_nonzero(sample, axis=0)[allowed]
    columns = allowed[np.argsort(-n_rises, kind="stable")[:_UNITS]]
    codes = _codes(rises.take(columns // 8, axis=1) & (128 >> columns % 8).astype(np.uint8))
    evidence = _evidence(codes)
    rate = max(evidence.sum(), 1) / max(len(evidence), 1)
    window = min(math.ceil(_MARGIN * _EVIDENCE / rate) + 2, _LONGEST_WINDOW)
    # Hashing costs window / stride for each bin, which is kept to a few.
    stride = max(math.ceil(len(codes) / _MOST_HASHES), window // _UNITS, 1)
    hashes = np.empty(0, dtype=np.uint64)
    if len(codes) >= window - 1:
        total = np.r_[0, np.cumsum(evidence)]
        is_telling = (total[window - 2 :] - total[: 2 - window])[::stride] >= _EVIDENCE
        hashes = np.sort(_hashes(codes, window, stride)[is_telling])
    hashed_ids = tuple(unit_ids[column] for column in columns)
    return Fingerprint(hashed_ids, stride, hashes, window, unit_ids, rises)


def _evidence(codes: np.ndarray) -> np.ndarray:
    """(bins - 2,) how many units turn in each bin, but no more than the entropy of a bin's bits.

    Silence and smooth rates seldom turn, and units that move together have little entropy. Either
    could otherwise match other data by chance.
    """
    _, repeats = np.unique(codes[:: len(codes) // _SAMPLED_BINS + 1], return_counts=True)
    shares = repeats / repeats.sum()
    entropy = -(shares * np.log2(shares)).sum()
    return np.minimum(np.bitwise_count(codes[1:] ^ codes[:-1]), max(int(entropy), 1))


@compiled
def _codes_at(
    counts: np.ndarray, starts: np.ndarray, length: int, columns: np.ndarray
) -> np.ndarray:
    """`_codes` of the probes' rises without a copy of their cells, which would slow each decode."""
    codes = np.zeros((len(starts), length - 1), np.uint16)
    for probe, start in enumerate(starts):
        for step in range(length - 1):
            code = 0
            for place, column in enumerate(columns):
                rises = counts[start + step + 1, column] > counts[start + step, column]
                code |= rises << (place ^ 7)  # `np.packbits` fills each byte from its top
            codes[probe, step] = code
    return codes


def _packed(bits: np.ndarray) -> np.ndarray:
    """The last axis as an even number of bytes. It is padded, since one long axis packs fastest."""
    padded = np.zeros((*bits.shape[:-1], -(-bits.shape[-1] // 16) * 16), dtype=bool)
    padded[..., : bits.shape[-1]] = bits
    return np.packbits(padded).reshape(*bits.shape[:-1], padded.shape[-1] // 8)


def _codes(rises: np.ndarray) -> np.ndarray:
    """The last axis, of up to 16 units, as one number."""
    return _packed(rises).view("<u2")[..., 0]


def _hashes(codes: np.ndarray, window: int, stride: int = 1) -> np.ndarray:
    """A hash of each window along the last axis. `window` bins have one code fewer."""
    windows = sliding_window_view(codes.astype(np.uint64), window - 1, axis=-1)[..., ::stride, :]
    return windows @ _WEIGHTS[_UNITS : _UNITS + window - 1]
