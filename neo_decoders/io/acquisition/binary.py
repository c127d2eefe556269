"""Read-only access to a binary file whose own sizes and offsets cannot be trusted."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.notes import warn

CHUNK_BYTES = 2**22  # by hand: large enough for full speed, and negligible as memory


class BinaryFile:
    """An open file that checks every request against its length before taking any memory.

    Files are read in chunks and not mapped, since mapped pages count as the process's memory.
    """

    def __init__(self, path: Path, handle: BinaryIO) -> None:
        self.path = path
        self.size = handle.seek(0, 2)
        self._handle = handle

    def check_span(self, offset: int, n_bytes: int, what: str) -> None:
        """Refuse a part that does not lie within the file."""
        if offset < 0 or n_bytes < 0:
            raise self.damaged(f"{what} would take {n_bytes:,} bytes from byte {offset:,}")
        if offset + n_bytes > self.size:
            raise InputError(
                f"{self.path.name} is cut short or damaged: {what} should end at byte "
                f"{offset + n_bytes:,}, but the file has {self.size:,}. Copy it again from its "
                "source."
            )

    def read(self, offset: int, n_bytes: int, what: str = "the data") -> bytes:
        """Exactly `n_bytes` from `offset` on."""
        self.check_span(offset, n_bytes, what)
        self._handle.seek(offset)
        return self._handle.read(n_bytes)

    def array(self, dtype: Any, offset: int, count: int, what: str = "the data") -> np.ndarray:
        """`count` items from `offset` on."""
        dtype = np.dtype(dtype)
        return np.frombuffer(self.read(offset, count * dtype.itemsize, what), dtype)

    def record(self, dtype: Any, offset: int, what: str = "the header") -> dict[str, Any]:
        """One structured item, as Python numbers that cannot overflow."""
        return self.records(dtype, offset, 1, what)[0]

    def records(self, dtype: Any, offset: int, count: int, what: str) -> list[dict[str, Any]]:
        """`count` structured items, as Python numbers that cannot overflow."""
        items = self.array(dtype, offset, count, what)
        return [dict(zip(items.dtype.names or (), row, strict=True)) for row in items.tolist()]

    def chunks(
        self, dtype: np.dtype, offset: int, count: int, step: int | None = None
    ) -> Iterator[np.ndarray]:
        """`count` items from `offset` on: `step` of them, or a few megabytes, at a time."""
        step = step or max(1, CHUNK_BYTES // dtype.itemsize)
        for first in range(0, count, step):
            yield self.array(dtype, offset + first * dtype.itemsize, min(step, count - first))

    def is_blank_from(self, offset: int) -> bool:
        """Whether only zeros follow, as when a recording program stopped without closing."""
        rest = self.chunks(np.dtype("u1"), offset, self.size - offset)
        return not any(chunk.any() for chunk in rest)

    def warn_cut_short(self, kept: str) -> None:
        """Warn that the file ends within its data, of which `kept` could be read."""
        name = self.path.name
        warn("left out", "cut_file", f"{name} is cut short: its {kept} were read.", [name])

    def damaged(self, fault: str) -> InputError:
        """The error for a value that no sound file holds."""
        return InputError(f"{self.path.name} is damaged: {fault}. Copy it again from its source.")


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryFile]:
    """Open a file for reading, with one kind of error for whatever stands in the way."""
    try:
        with path.open("rb") as handle:
            file = BinaryFile(path, handle)
            if not file.size:
                raise InputError(f"{path.name} is empty. Copy it again from its source.")
            yield file
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror or error}. Check the path and its permissions."
        ) from error


def check_signature(file: BinaryFile, signatures: tuple[bytes, ...], expected: str) -> None:
    """Refuse a file that begins with none of `signatures`."""
    if not file.read(0, min(file.size, 16)).startswith(signatures):
        raise wrong_format(file.path, expected)


def first_bytes(path: Path, count: int = 8) -> bytes:
    """How a file begins; nothing for a folder or a file that cannot be opened."""
    try:
        with Path(path).open("rb") as handle:
            return handle.read(count)
    except OSError:
        return b""


def wrong_format(path: Path, expected: str) -> InputError:
    """The error for a file that does not begin as `expected` files do."""
    return InputError(
        f"{path.name} is not a {expected} file: it begins with {first_bytes(path)!r}. "
        "Check that it is the right file, and that it was copied whole."
    )


def layout(size: int, **fields: tuple[int, Any]) -> np.dtype:
    """A record of `size` bytes, of which only `fields`, each (offset, type), are of interest."""
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "offsets": offsets, "formats": formats, "itemsize": size})


def text(raw: bytes) -> str:
    """A fixed-width string, without the leftovers after its NUL. It is UTF-8, else Latin-1."""
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def date_or_none(*fields: Any) -> datetime | None:
    """The date of (year, month, day, ...). Some programs leave it blank."""
    try:
        return datetime(*map(int, fields))  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return None
