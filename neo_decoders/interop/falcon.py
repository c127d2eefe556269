"""Any decoder as an entry in the FALCON benchmark's tasks M1, M2 and H1."""

import copy
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.core.decoder import Decoder
from neo_decoders.core.stream import Stream
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import bin_block
from neo_decoders.data.units import format_time
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.loading.reading import read
from neo_decoders.messages import check_choice, check_count, listing, require
from neo_decoders.notes import collect, get_notes, merge, note, warn
from neo_decoders.progress import track
from neo_decoders.registry.lookup import load_decoder

__all__ = ["FalconDecoder", "read_falcon"]

_interface: Any = require("falcon_challenge.interface", "falcon")

_BIN_SIZE = 0.02  # seconds, in every task of the benchmark
_TARGETS = {"m1": "emg", "m2": "finger_velocity", "h1": "hand_velocity"}


def read_falcon(path: PathLike, task: str) -> Binned:
    """One of the benchmark's files, with the very counts and targets that its evaluator uses.

    The targets keep their stored numbers, and are NaN in the bins that are not scored. They are
    the variable ``emg`` in M1, ``finger_velocity`` in M2 and ``hand_velocity`` in H1.
    """
    from falcon_challenge.dataloaders import load_nwb

    config = _config(task)
    try:
        counts, targets, new_trial, scored = load_nwb(Path(path), config.task)
    except KeyError as error:
        raise InputError(
            f"{Path(path).name} has no {error}, so it is not a file of the task {task}. Check the "
            "task, or use read for other NWB files.",
            option="task",
        ) from error
    edges = np.unique([0, *np.flatnonzero(new_trial), len(counts)])
    return Binned.from_arrays(
        counts,
        bin_size=f"{_BIN_SIZE} s",
        kind="counts",
        behaviour={_TARGETS[config.task.name]: np.where(scored[:, None], targets, np.nan)},
        trials=np.column_stack([edges[:-1], edges[1:]]),
    )


class FalconDecoder(_interface.BCIDecoder):
    """A fitted decoder behind FALCON's interface, to give to its ``FalconEvaluator``.

    Parameters
    ----------
    decoder
        A decoder that was fitted on the task's files in bins of 20 ms, through `read_falcon` or
        `read`, or its saved file. It is copied.
    task
        ``"m1"``, ``"m2"`` or ``"h1"``.
    calibration
        The calibration files, or a folder to search for ``*calib*.nwb``. A copy of the decoder is
        adapted to the spikes of each. A session without a file takes another of the same day.
    recalibrate
        Also learn from the behaviour in the calibration files.
    batch_size
        How many sessions the evaluator serves at once. The scores do not depend on it.

    Attributes
    ----------
    sessions
        The adapted decoders, by FALCON's name for each session.
    """

    def __init__(
        self,
        decoder: Decoder | PathLike,
        task: str,
        calibration: PathLike | Iterable[PathLike] = (),
        *,
        recalibrate: bool = False,
        batch_size: int = 1,
    ) -> None:
        self._config = _config(task)
        super().__init__(self._config, check_count("batch_size", batch_size))
        self._decoder = (
            copy.copy(decoder) if isinstance(decoder, Decoder) else load_decoder(decoder)
        )
        _check_inputs(self._decoder, self._config)
        self._target = _target(self._decoder, self._config)
        self._factor = _factor_to_stored(self._decoder, self._target)
        files = _calibration_files(calibration)
        if recalibrate and not files:
            raise InputError(
                "recalibrate=True has nothing to learn from. Give calibration files.",
                option="calibration",
            )
        with collect("adapt") as made:
            self.sessions = {
                self._session(path): self._adapted(path, recalibrate)
                for path in track(files, "Adapting to the sessions")
            }
        self._recorded_notes = merge(get_notes(self._decoder), made)
        self._streams: list[Stream] = []

    def reset(self, dataset_tags: Sequence[PathLike] = ("",)) -> None:
        """Begin these sessions, one for each row of the batches to come."""
        with collect("decode") as made:
            self._streams = [self._decoder_for(tag).stream(kind="counts") for tag in dataset_tags]
        self._recorded_notes = merge(self._recorded_notes, made)

    def predict(self, neural_observations: np.ndarray) -> np.ndarray:
        """(batch, outputs) from one bin's (batch, channels) counts. Padding rows get zeros."""
        counts, n_channels = np.asarray(neural_observations), self._config.n_channels
        if not self._streams:
            raise InputError("No session has begun. Call reset(dataset_tags) first.")
        if counts.ndim != 2 or counts.shape[1] != n_channels or len(counts) < len(self._streams):
            raise InputError(
                f"The counts have shape {counts.shape}. Expected ({len(self._streams)}, "
                f"{n_channels}): a row for each session that was given to reset."
            )
        outputs = np.zeros((len(counts), self._config.out_dim))
        for row, stream in enumerate(self._streams):
            outputs[row] = stream.step(counts[row])[stream.columns[self._target]]
        return outputs * self._factor

    def on_done(self, dones: np.ndarray) -> None:
        """Nothing happens when a trial ends: these tasks are decoded without a break."""

    def _adapted(self, path: Path, recalibrate: bool) -> Decoder:
        decoder = copy.copy(self._decoder)
        data = self._as_in_training(path).replace(unit_ids=decoder.unit_ids_)
        if recalibrate:
            return decoder.recalibrate(data)
        try:
            decoder.adapt(data)
        except ValueError as error:  # one poor session must not cost the whole entry
            message = f"The decoder was not adapted to the spikes of {path.name}. {error}"
            warn("left out", "calibration_file", message, [path.name])
        return decoder

    def _as_in_training(self, path: Path) -> Binned:
        """A calibration file, with the variables and units of the decoder's training data."""
        if (reading := self._decoder._recorded().origin.get("read")) is not None:
            return bin_block(read(path, **reading["options"]), f"{_BIN_SIZE} s")
        return read_falcon(path, self._config.task.name)

    def _session(self, tag: PathLike) -> str:
        """FALCON's name for the session of a file."""
        try:
            return self._config.hash_dataset(Path(tag))
        except (IndexError, KeyError):
            raise InputError(
                f"{Path(tag).name!r} does not name a session of the task {self._config.task.name}. "
                "Keep the names that the benchmark gave its files."
            ) from None

    def _decoder_for(self, tag: PathLike) -> Decoder:
        if not self.sessions:
            return self._decoder
        session = str(tag) if str(tag) in self.sessions else self._session(tag)
        same_day = [known for known in self.sessions if _day(known) == _day(session)]
        if session in same_day:
            return self.sessions[session]
        if same_day:
            message = f"{session} has no calibration file, and takes that of {same_day[0]}."
            note("guessed", "calibration_file", message, [session])
            return self.sessions[same_day[0]]
        message = f"No calibration file is from the day of {session}, which is decoded unadapted."
        warn("questioned", "calibration_file", message, [session])
        return self._decoder


def _config(task: str) -> Any:
    from falcon_challenge.config import FalconConfig, FalconTask

    name = task.name if isinstance(task, FalconTask) else str(task).lower()
    check_choice("task", name, _TARGETS)
    return FalconConfig(task=FalconTask[name])


def _day(session: str) -> str:
    """Sessions are named 20120924 in M1, Run1_20201019 in M2, and S0_set_1 in H1."""
    return session.partition("_set_")[0].rpartition("_")[2]


def _calibration_files(given: PathLike | Iterable[PathLike]) -> list[Path]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [Path(path) for path in given]
    path = Path(given)
    files = sorted(path.rglob("*calib*.nwb")) if path.is_dir() else [path]
    if not files:
        raise InputError(
            f"{path} holds no file named like *calib*.nwb. List the files instead.",
            option="calibration",
        )
    return files


def _check_inputs(decoder: Decoder, config: Any) -> None:
    n_units, width = len(decoder._fitted().unit_ids_), float(decoder.bin_size_)
    if n_units != config.n_channels or not math.isclose(width, _BIN_SIZE):
        raise InputError(
            f"The decoder takes {n_units} units in bins of {format_time(width)}, and the task "
            f"{config.task.name} gives {config.n_channels} in bins of 20 ms. Fit it on what "
            'read_falcon returns, or on the task\'s files with bin_size="20 ms".',
            option="decoder",
        )
    if decoder._is_cued:
        raise InputError(
            "This decoder switches by the true labels, which the benchmark does not give. Use "
            'switch="inferred".',
            option="switch",
        )


def _target(decoder: Decoder, config: Any) -> str:
    """The decoder's variable that the task scores."""
    variables, usual = decoder._recorded().layout.variables, _TARGETS[config.task.name]
    names = [name for name, each in variables.items() if len(each.channels) == config.out_dim]
    # Movement is taken only if nothing else fits, and then its velocity, which comes last.
    names = [name for name in names if name not in ("position", "velocity")] or names[-1:]
    if usual not in names and len(names) != 1:
        raise InputError(
            f"The task {config.task.name} needs one variable of {config.out_dim} channels, and "
            f"the decoder has {listing(variables)}. Fit it on what read_falcon returns.",
            option="decoder",
        )
    return usual if usual in names else names[0]


def _factor_to_stored(decoder: Decoder, target: str) -> float:
    """The factor from a decoder's numbers to the files', whose velocity `read` makes per second."""
    origin = decoder._recorded().origin
    if target != "velocity" or "read" not in origin:
        return 1.0
    return 1 / origin.get("velocity_conversion", 1 / _BIN_SIZE)
