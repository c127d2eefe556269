"""NIX files that Neo wrote. They are opened read-only, which is not Neo's default."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.exceptions import InputError
from neo_decoders.io.hdf5 import check_hdf5, is_hdf5, library_faults, quietly, root_attribute
from neo_decoders.io.reader import Reader
from neo_decoders.messages import listing, require, spell

_ORIGIN_KEYS = ("read", "voltage", "sorting", "former_ids")


def recognises(path: Path) -> bool:
    """Whether the file says it is NIX, or is too damaged to say and is named so."""
    found = root_attribute(path, "format") if is_hdf5(path) else None
    return path.suffix.lower() == ".nix" if found is None else found == "nix"


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Neo's ``NixIO`` on the file, read-only."""
    require("nixio", "nix")
    check_hdf5(path, "NIX")
    if root_attribute(path, "format") not in ("nix", None):
        raise InputError(f"{path} is an HDF5 file, but not NIX. Check that it is the right file.")
    with library_faults(path, "NIX"):
        source = neo.io.NixIO(str(path), mode="ro")
    with source:
        yield source


def read_nix(path: Path, *, block: int | str | None = None) -> neo.Block:
    """Read a Block from a NIX file.

    Parameters
    ----------
    block
        Which Block, by name or by number from 0, if the file holds several.
    """
    path = Path(path)
    with opened(path) as source:
        with library_faults(path, "NIX"):
            stored = list(source.nix_file.blocks)
            names = {n: _name(each) for n, each in enumerate(stored) if each.type == "neo.block"}
            foreign = [f"{each.name} (type {each.type})" for each in stored]
        if not names:
            raise InputError(
                f"{path} is a NIX file that Neo did not write, so it does not say which arrays are "
                f"spikes. Its blocks: {listing(foreign)}. Load the arrays with nixio and pass them "
                "to Binned.from_arrays."
            )
        number = _choose(path, names, block)
        with library_faults(path, "NIX"), quietly():
            result = source.read_block(index=number)
    result.file_origin = str(path)
    _drop_lost_origin(result)
    for segment in result.segments:
        for train in segment.spiketrains:
            _restore_intervals(train.annotations)
    return result


def _restore_intervals(annotations: dict[str, Any]) -> None:
    """``obs_intervals`` can be stored only as one row of starts and stops."""
    flat = annotations.get("obs_intervals")
    if isinstance(flat, pq.Quantity) and flat.size % 2 == 0:
        annotations["obs_intervals"] = flat.reshape(-1, 2)
    elif flat is not None and not np.size(flat):
        annotations["obs_intervals"] = np.empty((0, 2)) * pq.s


def _drop_lost_origin(block: neo.Block) -> None:
    """Remove the annotation ``origin`` if it is what ``NixIO`` leaves of our dict: its keys."""
    kept = block.annotations.get("origin", "")
    keys = kept if isinstance(kept, list) else [kept]
    if all(isinstance(key, str) and key in _ORIGIN_KEYS for key in keys):
        del block.annotations["origin"]


def _name(stored: Any) -> str:
    named = stored.metadata is not None and "neo_name" in stored.metadata
    return str(stored.metadata["neo_name"] or "") if named else ""


def _choose(path: Path, names: dict[int, str], wanted: int | str | None) -> int:
    found = [n for n, name in names.items() if wanted is None or name == wanted]
    found = found or [n for n in names if str(n) == str(wanted)]
    if len(found) != 1:
        blocks = listing(f"{number} ({name or 'unnamed'})" for number, name in names.items())
        asked = "" if wanted is None else f", and {spell('block', wanted)} does not pick out one"
        raise InputError(
            f"{path} holds the Blocks {blocks}{asked}. Choose with {spell('block')}, by number or "
            "name.",
            option="block",
        )
    return found[0]


READER = Reader("nix", recognises, read_nix)
