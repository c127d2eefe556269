"""Bridges to MNE and scikit-learn. Neither is imported until it is needed."""

from typing import TYPE_CHECKING, Any

from neo_decoders.interop.mne_export import to_mne
from neo_decoders.interop.mne_import import from_mne
from neo_decoders.interop.regressor_decoder import RegressorDecoder

if TYPE_CHECKING:
    from neo_decoders.interop.decoder_regressor import DecoderRegressor

__all__ = ["DecoderRegressor", "RegressorDecoder", "from_mne", "to_mne"]


def __getattr__(name: str) -> Any:
    if name != "DecoderRegressor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from neo_decoders.interop.decoder_regressor import DecoderRegressor

    return DecoderRegressor


def __dir__() -> list[str]:
    return __all__
