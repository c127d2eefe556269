"""Bridges to other libraries. None of them is imported until it is needed."""

from typing import TYPE_CHECKING, Any

from neo_decoders.decoders.regressor import RegressorDecoder
from neo_decoders.interop.mne_export import to_mne
from neo_decoders.interop.mne_import import from_mne
from neo_decoders.interop.nwb_import import from_nwb
from neo_decoders.interop.pynapple_export import to_pynapple
from neo_decoders.interop.pynapple_import import from_pynapple
from neo_decoders.interop.spikeinterface_import import from_spikeinterface
from neo_decoders.interop.table_export import to_pandas, to_xarray
from neo_decoders.interop.table_import import from_pandas, from_xarray

if TYPE_CHECKING:
    from neo_decoders.interop.decoder_regressor import DecoderRegressor

__all__ = [
    "DecoderRegressor",
    "RegressorDecoder",
    "from_mne",
    "from_nwb",
    "from_pandas",
    "from_pynapple",
    "from_spikeinterface",
    "from_xarray",
    "to_mne",
    "to_pandas",
    "to_pynapple",
    "to_xarray",
]


def __getattr__(name: str) -> Any:
    if name != "DecoderRegressor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from neo_decoders.interop.decoder_regressor import DecoderRegressor

    return DecoderRegressor


def __dir__() -> list[str]:
    return __all__
