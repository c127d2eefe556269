"""Decode movement, force, muscles and angles from neural recordings.

Read a recording with `read`, bin it with `bin_block`, fit a decoder from `get_decoder`, and judge
it with `score`, `cross_validate` or `compare`.

The public interface is what `__all__` lists here and in `analysis`, `interop`, `plots`,
`simulation` and `testing`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from neo_decoders.hookimpl import hookimpl
from neo_decoders.version import __version__ as __version__

if TYPE_CHECKING:
    from neo_decoders import analysis, interop, plots, simulation, testing
    from neo_decoders.analysis.subspaces import principal_angles
    from neo_decoders.core.decoder import Decoder
    from neo_decoders.core.estimate import Estimate
    from neo_decoders.core.learning.training import Training
    from neo_decoders.core.learning.update import Update
    from neo_decoders.core.running.stream import Stream
    from neo_decoders.data.binned import Binned
    from neo_decoders.data.binning import bin_block
    from neo_decoders.data.decoded import Decoded
    from neo_decoders.data.epoch_labels import label_epochs
    from neo_decoders.data.intention import estimate_intention
    from neo_decoders.data.metric import Metric
    from neo_decoders.data.rates import smooth_rates
    from neo_decoders.errors import DriftWarning
    from neo_decoders.evaluation.comparison import compare
    from neo_decoders.evaluation.cross_validation import cross_validate
    from neo_decoders.evaluation.scoring import score
    from neo_decoders.evaluation.significance import sign_test
    from neo_decoders.io.reader import Reader
    from neo_decoders.io.results import read_decoded, write_decoded
    from neo_decoders.loading.reading import read
    from neo_decoders.registry.lookup import blend, get_decoder, list_decoders, load_decoder
    from neo_decoders.voltage.features import voltage_features

__all__ = [
    "Binned",
    "Decoded",
    "Decoder",
    "DriftWarning",
    "Estimate",
    "Metric",
    "Reader",
    "Stream",
    "Training",
    "Update",
    "analysis",
    "bin_block",
    "blend",
    "compare",
    "cross_validate",
    "estimate_intention",
    "get_decoder",
    "hookimpl",
    "interop",
    "label_epochs",
    "list_decoders",
    "load_decoder",
    "plots",
    "principal_angles",
    "read",
    "read_decoded",
    "score",
    "sign_test",
    "simulation",
    "smooth_rates",
    "testing",
    "voltage_features",
    "write_decoded",
]

_SUBPACKAGES = ("analysis", "interop", "plots", "simulation", "testing")
_HOMES = {
    "Binned": "data.binned",
    "Decoded": "data.decoded",
    "Decoder": "core.decoder",
    "DriftWarning": "errors",
    "Estimate": "core.estimate",
    "Metric": "data.metric",
    "Reader": "io.reader",
    "Stream": "core.running.stream",
    "Training": "core.learning.training",
    "Update": "core.learning.update",
    "bin_block": "data.binning",
    "blend": "registry.lookup",
    "compare": "evaluation.comparison",
    "cross_validate": "evaluation.cross_validation",
    "estimate_intention": "data.intention",
    "get_decoder": "registry.lookup",
    "label_epochs": "data.epoch_labels",
    "list_decoders": "registry.lookup",
    "load_decoder": "registry.lookup",
    "principal_angles": "analysis.subspaces",
    "read": "loading.reading",
    "read_decoded": "io.results",
    "score": "evaluation.scoring",
    "sign_test": "evaluation.significance",
    "smooth_rates": "data.rates",
    "voltage_features": "voltage.features",
    "write_decoded": "io.results",
}


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that importing the package costs almost nothing."""
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
