"""Any saved decoder as a unit in an ezmsg graph."""

from collections.abc import AsyncIterator, Sequence
from typing import Any

from neo_decoders.core.decoder import Decoder
from neo_decoders.errors import require
from neo_decoders.files import PathLike
from neo_decoders.interop.ezmsg_messages import AxisArray, MessageDecoder
from neo_decoders.registry.lookup import load_decoder

__all__ = ["DecoderSettings", "DecoderUnit"]

ez: Any = require("ezmsg.core", "ezmsg")


class DecoderSettings(ez.Settings):
    """The settings of `DecoderUnit`, which also takes them as keywords.

    Attributes
    ----------
    decoder
        The file of a saved decoder, or a fitted decoder.
    kind
        Whether the messages hold ``"counts"``, ``"rates"`` in spikes a second, or ``"features"``.
        By default their attribute ``unit`` says which, or else they hold what the decoder was
        fitted on.
    unit_ids
        The id of each channel. By default the labels of the messages' channel axis, or else the
        order of the training data.
    scale
        For raw voltage: what 1 is worth, such as ``"0.25 uV"``. By default the attribute ``unit``.
    """

    decoder: PathLike | Decoder
    kind: str | None = None
    unit_ids: Sequence[Any] | None = None
    scale: str | None = None


class _State(ez.State):
    decode: MessageDecoder


class DecoderUnit(ez.Unit):
    """Decodes (time, channels) ``AxisArray`` chunks of any length, and publishes the estimates.

    The output's ``ch`` axis has labels such as ``position_x``, and its attribute ``units`` gives
    the unit of each.
    """

    SETTINGS = DecoderSettings
    STATE = _State

    INPUT_SIGNAL = ez.InputStream(AxisArray)
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    async def initialize(self) -> None:
        settings = self.SETTINGS
        given = settings.decoder
        decoder = given if isinstance(given, Decoder) else load_decoder(given)
        self.STATE.decode = MessageDecoder(
            decoder, kind=settings.kind, unit_ids=settings.unit_ids, scale=settings.scale
        )

    @ez.subscriber(INPUT_SIGNAL)
    @ez.publisher(OUTPUT_SIGNAL)
    async def on_signal(self, message: AxisArray) -> AsyncIterator[tuple[Any, AxisArray]]:
        estimate = self.STATE.decode(message)
        if estimate is not None:
            yield self.OUTPUT_SIGNAL, estimate
