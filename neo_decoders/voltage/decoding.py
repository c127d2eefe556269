"""Raw voltage for a fitted decoder, offline and live, with the thresholds that it remembers."""

from collections.abc import Iterable, Sequence
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.checks import as_numbers
from neo_decoders.data.conventions import as_unit_ids
from neo_decoders.data.units import as_array, as_quantity
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell
from neo_decoders.notes import warn
from neo_decoders.voltage.calibration import Calibration, calibration_of, origin_of
from neo_decoders.voltage.electrodes import candidates_in, check_channels, is_signal, segments_of
from neo_decoders.voltage.extraction import Extractor
from neo_decoders.voltage.features import voltage_features
from neo_decoders.voltage.settings import SLOWEST_RATE
from neo_decoders.voltage.source import common_unit, from_neo, numbered


def as_in_training(recording: Any, decoder: Any) -> Any:
    """The features of `recording` if it is raw and `decoder` was fitted on such; else itself."""
    learnt = Calibration.of_origin(origin_of(decoder))
    if learnt is None:
        return recording
    if (own := Calibration.of_origin(origin_of(recording))) is not None:
        _check_same_features(own, learnt)
    elif _is_raw(recording, learnt.settings.band[1]):
        return voltage_features(recording, decoder)
    return recording


def _is_raw(recording: Any, top_of_band: float) -> bool:
    """Whether it is made of Neo's objects, and has a signal fast enough to hold the band."""
    first = recording[0] if isinstance(recording, list | tuple) and recording else recording
    if not (isinstance(first, neo.Block | neo.Segment) or is_signal(recording)):
        return False
    slowest = min(2 * top_of_band, SLOWEST_RATE)
    candidates = map(candidates_in, segments_of(recording))
    return any(signals and signals[0].rate >= slowest for signals in candidates)


def _check_same_features(own: Calibration, learnt: Calibration) -> None:
    advice = f"Compute them with the decoder as {spell('voltage')}, in read or voltage_features."
    differences = [
        f"{name} {getattr(own.settings, name)!r} and not {getattr(learnt.settings, name)!r}"
        for name in ("features", "threshold", "band", "reference")
        if getattr(own.settings, name) != getattr(learnt.settings, name)
    ]
    if differences:
        raise InputError(
            f"These features were not computed as in training: {listing(differences)}. {advice}",
            option="voltage",
        )
    if own.settings.features != "power" and not np.array_equal(own.noise, learnt.noise):
        warn(
            "questioned",
            "voltage_thresholds",
            f"These crossings have their own thresholds, not those of the training data. {advice}",
        )


class VoltageFeed:
    """Turns the chunks of raw samples that a stream is given into bins of its `unit_ids`."""

    def __init__(self, decoder: Any, unit_ids: Sequence[str]) -> None:
        self._calibration, self._bin_size = calibration_of(decoder)
        self.features = self._calibration.settings.output(self._calibration.unit)
        places = {unit: column for column, unit in enumerate(self._calibration.unit_ids)}
        self._columns = [places.get(unit, -1) for unit in unit_ids]
        self._last_names: tuple[str, ...] | None = None
        self._channel_order = np.empty(0, int)
        self.reset()
        # Compile the filters now, and not when the first packet arrives.
        self._extractor.push(np.zeros((1, len(self._calibration.channel_names))))
        self.reset()

    def reset(self) -> None:
        """Begin a new stretch: the next sample is the first of a bin."""
        gains = np.ones(len(self._calibration.channel_names))
        self._extractor = Extractor(
            self._calibration, gains, self._calibration.rate, self._bin_size
        )

    def push(self, samples: Any, scale: Any, channel_names: Iterable[Any] | None) -> np.ndarray:
        """The (bins, units) that these samples complete. `Stream.feed_voltage` has the rest."""
        samples, rate = as_array(samples, "samples"), self._calibration.rate
        if isinstance(samples, neo.AnalogSignal):
            signal = from_neo(samples)
            rate, own_names = signal.rate, list(signal.channel_names)
            if channel_names is None and own_names != numbered(len(own_names)):
                channel_names = own_names
        unit, factor = self._unit_and_scale(samples, scale)
        self._calibration.check_signal(rate, unit)
        values = as_numbers(samples, "samples").astype(np.float32)
        features = self._extractor.push(
            self._in_training_order(values, channel_names) * np.float32(factor)
        )
        return _columns_or_nan(features, self._columns).astype(np.float64)

    def _unit_and_scale(self, samples: Any, scale: Any) -> tuple[str, float]:
        """The unit that the samples are worked in, and the factor that converts them to it."""
        has_unit = isinstance(samples, pq.Quantity)
        if has_unit and scale is not None:
            raise InputError("The samples have a unit already. Leave scale out.", option="scale")
        if not has_unit and scale is None:
            if self._calibration.unit == "dimensionless":
                return "dimensionless", 1.0
            raise InputError(
                "The samples have no unit. Give a quantity, or say what 1 is worth, as in "
                'scale="0.25 uV" for the integers of a Blackrock amplifier.',
                option="scale",
            )
        step = samples.units if has_unit else as_quantity(scale, "scale", "0.25 uV")
        return common_unit(step)

    def _in_training_order(self, values: np.ndarray, names: Iterable[Any] | None) -> np.ndarray:
        learnt = self._calibration.channel_names
        given = learnt if names is None else as_unit_ids(names)
        if values.ndim != 2 or values.shape[1] != len(given):
            raise InputError(
                f"samples has shape {values.shape}. Expected (samples, {len(given)}), for the "
                f"channels {listing(given, 5)}. For other columns, give their channel_names.",
                option="channel_names",
            )
        if given == learnt:
            return values
        if given != self._last_names:
            check_channels([given], learnt)
            self._channel_order = np.array(
                [given.index(each) if each in given else -1 for each in learnt]
            )
            self._last_names = given
        return _columns_or_nan(values, self._channel_order)


def _columns_or_nan(values: np.ndarray, columns: Any) -> np.ndarray:
    """These columns of `values`, with NaN for -1."""
    return np.where(np.less(columns, 0), np.nan, values.take(columns, axis=1))
