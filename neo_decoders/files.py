"""Writing a file so that a failure never leaves half of it, or harms the one it replaces."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

PathLike = str | os.PathLike[str]

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: PathLike, *, overwrite: bool) -> Path:
    """Refuse a path that cannot, or must not, be written. Call it before any long work."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or pass {spell('overwrite', True)}."
        )
    return path


@contextmanager
def atomic(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if all goes well.

    An error of the system, such as a full disk, names `path` and not the temporary file.
    """
    path = check_writable(path, overwrite=overwrite)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft), draft):
            raise
        advice = ". Free some room, or write elsewhere" if error.errno in _DISK_FULL else ""
        raise OSError(error.errno, f"{error.strerror}{advice}", str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
