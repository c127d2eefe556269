"""`read`: any supported file as a Block, with its behaviour and trials joined to it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import neo
import quantities as pq

from neo_decoders.files import PathLike
from neo_decoders.io.options import READ_OPTIONS, Names
from neo_decoders.io.variables.contents import Refusal
from neo_decoders.loading.joining import read_joined
from neo_decoders.loading.open_file import OpenFile, Options
from neo_decoders.loading.suggesting import refuse_unnamed_neural_data, with_advice

Value: TypeAlias = pq.Quantity | str


def read(
    path: PathLike | Any,
    *,
    format: str | None = None,
    counts: Names | None = None,
    rates: Names | None = None,
    features: Names | None = None,
    spikes: Names | None = None,
    unit_ids: Names | None = None,
    position: Names | None = None,
    velocity: Names | None = None,
    behaviour: Mapping[str, Names] | Names | None = None,
    unit_of: Mapping[str, Value] | Names | None = None,
    channel_names: Mapping[str, Names] | Names | None = None,
    circular: Mapping[str, bool] | Names | None = None,
    times: str | None = None,
    bin_size: Value | None = None,
    behaviour_times: Mapping[str, str] | str | None = None,
    sampling_rate: Mapping[str, Value] | Value | None = None,
    time_unit: Value | None = None,
    spike_time_unit: Value | None = None,
    length_unit: Value | None = None,
    time_axis: int | str | None = None,
    scale: Sequence[Value] | Value | None = None,
    offset: Sequence[Value] | Value | None = None,
    behaviour_file: PathLike | None = None,
    trials_file: PathLike | None = None,
    clock_offset: Value | None = None,
    trials: Names | None = None,
    first_bin: int | str | None = None,
    trial_ids: str | None = None,
    targets: Names | None = None,
    epochs: str | None = None,
    trial_codes: Sequence[int] | int | str | None = None,
    target_codes: Mapping[int, Any] | str | None = None,
    events: str | None = None,
    signals: Names | None = None,
    sorting: str | None = None,
    waveforms: bool | str | None = None,
    units_table: str | None = None,
    block: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    voltage: Any | None = None,
    threshold: float | Value | None = None,
    band: Sequence[Value] | Value | None = None,
    reference: str | None = None,
    voltage_channels: Names | None = None,
    noise_window: Value | None = None,
    **options: Any,
) -> neo.Block:
    """Read a recording. The format is told from the file's first bytes; the file is not changed.

    Every option also takes the text that a command line passes, and None stands for leaving it out.

    Parameters
    ----------
    path
        A Blackrock, Plexon, NeuroExplorer, NWB, NIX, MATLAB, NumPy, CSV or TSV file, or any other
        that Neo or a plugin reads; a Kilosort folder; or an open ``NWBFile``. ``format=`` forces a
        reader.
    counts, rates, features, spikes, unit_ids
        In MATLAB, NumPy, HDF5 and text files, the names of binned data or of spike times, and of
        the units' ids. A name may pick a part: ``"data.kin[:, 0:2]"``. Variables that are named as
        the options are, and columns with the usual headers, are found by themselves.
    position, velocity
        The names of variables, columns, NWB series or analog channels.
    behaviour
        Any other variables to decode, each by its name: ``{"emg": "data.emgdatabin"}``.
    unit_of, channel_names, circular
        By a variable's name: its unit, its channels' names, and whether an angle wraps.
    times, bin_size, behaviour_times, sampling_rate, time_unit, spike_time_unit, time_axis
        The clock of the rows, where the file does not state it.
    length_unit, scale, offset
        The unit of stored numbers; or position = stored * scale + offset.
    behaviour_file, trials_file, clock_offset
        Other files to take behaviour and trials from, and the time to add to their clock.
    trials, first_bin, trial_ids, targets, epochs
        The names of trials' starts and stops, or of each row's trial; of targets; of labels.
    trial_codes, target_codes, events
        The event codes that start and end trials, and those that stand for targets.
    signals, sorting, waveforms
        Which analog channels and which units of a vendor's file to load, and whether with their
        waveforms.
    units_table, block
        Which table of units of an NWB file, or which Block of a NIX file, where it has several.
    voltage, threshold, band, reference, voltage_channels, noise_window
        Features to compute from raw voltage, as in `voltage_features`.
    encoding, decimal
        For text files that leave them in doubt.
    **options
        Those of a plugin's reader.

    Returns
    -------
    neo.Block
        A Segment for each unbroken stretch. `get_notes` lists what was guessed or left out.

    Examples
    --------
    >>> read("reach.nev", position=["ainp1", "ainp2"], scale="2 cm/V")  # doctest: +SKIP
    >>> read("train.mat", counts="rate", position="kin[:, 0:2]", bin_size="70 ms")  # doctest: +SKIP
    """
    arguments = locals()
    every = {name: arguments[name] for name in READ_OPTIONS} | options
    given = {name: value for name, value in every.items() if value is not None}
    return read_file(OpenFile(path, given), given)


def read_file(file: OpenFile, options: Options) -> neo.Block:
    """`read`, for a file that is open already."""
    try:
        refuse_unnamed_neural_data(file, options)
        return read_joined(file, options)
    except Refusal as refusal:
        raise with_advice(refusal, file, options) from None
