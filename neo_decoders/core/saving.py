"""The saved-decoder file: a decoder's name, its parameters and what its fit found.

The format has its own names, which `FORMAT` ties to the classes of the day. To rename a class or
a field, change the right-hand side of that table. To change what is stored, raise `VERSION` and
add to `core.migrations`. docs/saved-files.md describes the layout.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from neo_decoders.core import migrations, saved_estimators
from neo_decoders.core.fingerprint import Fingerprint
from neo_decoders.core.layout import Layout
from neo_decoders.core.model import Model
from neo_decoders.core.record import Adaptation, FitRecord, Tracking
from neo_decoders.core.sample import Sample
from neo_decoders.data.archive import Archive
from neo_decoders.data.features import Features, Smoothing
from neo_decoders.data.variables import Variable
from neo_decoders.exceptions import InputError
from neo_decoders.files import PathLike
from neo_decoders.filters.adaptation.profiles import Profile
from neo_decoders.filters.adaptation.running_zscore import RunningZScore
from neo_decoders.filters.packing import Packed
from neo_decoders.filters.units.baseline import Baseline
from neo_decoders.filters.units.rare_units import Limits
from neo_decoders.filters.units.unit_guard import UnitGuard
from neo_decoders.notes import Note

VERSION = 3

Loaded = TypeVar("Loaded", bound=Model)


class Stored(NamedTuple):
    """The class that holds one type of record, and its attribute for each field of the format."""

    holder: type
    attributes: dict[str, str]


def _stored(holder: type, same: str, **renamed: str) -> Stored:
    """`same` are the fields whose attribute has their name."""
    return Stored(holder, {name: name for name in same.split()} | renamed)


FORMAT = {
    "adaptation": _stored(
        Adaptation,
        "arriving_ids unit_ids sorting profile zscore limits precision matrix offset is_slight "
        "is_learnt non_negative",
    ),
    "baseline": _stored(Baseline, "mean variance floor long_run_variance lowest highest n_bins"),
    "baseline_tracking": _stored(Tracking, "rate fast_speed"),
    "features": _stored(Features, "kind unit smoothing stated"),
    "fingerprint": _stored(Fingerprint, "unit_ids stride hashes window spare_ids rises"),
    "fit": _stored(
        FitRecord,
        "bin_size layout unit_ids left_out duplicates near_copies lags level kernel root baseline "
        "n_bins precision mean_position limits tracking guard skipped origin fingerprint "
        "earlier_fingerprints recalibration_fingerprints sample adaptation n_refits notes",
        features="given",
        learnt_adaptation="learnt",
    ),
    "kernel": _stored(Smoothing, "causal weights", name="kernel"),
    "layout": _stored(Layout, "movement has_position others level centre scale"),
    "note": _stored(Note, "stage action topic message subjects warned"),
    "packed_counts": _stored(Packed, "codes low step"),
    "profile": _stored(Profile, "baseline covariance", slow_covariance="slow"),
    "rare_units": _stored(Limits, "columns means lowest highest decay", most_activity="most"),
    "running_zscore": _stored(RunningZScore, "baseline limit jump rate recent_rate burst block"),
    "sample": _stored(Sample, "counts values lengths trials targets epochs epoch_lengths"),
    "unit_guard": _stored(
        UnitGuard, "lowest highest precision decay least_variance interval", mean="baseline"
    ),
    "variable": _stored(Variable, "name unit channels wraps_at"),
}
"""Each type of record that a file may hold, by its name there."""

_NAMES = {stored.holder: name for name, stored in FORMAT.items()}


def save(model: Model, path: PathLike, *, overwrite: bool) -> None:
    Archive("decoder", VERSION, unpack=_unpack).write(path, model, overwrite=overwrite)


def load(path: PathLike, resolve: Callable[[str], type[Loaded]]) -> Loaded:
    """The decoder in a file of any version. `resolve` gives the class that has a name."""
    try:
        return Archive("decoder", VERSION, pack=lambda values: _pack(values, resolve)).read(path)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} does not hold what its decoder needs ({error!r}). If the decoder comes from a "
            "plugin, install the version that saved it; otherwise fit and save it again."
        ) from error


def fitted_attributes(model: Any) -> dict[str, Any]:
    """What a model's own fit found: the public attributes whose names end in an underscore."""
    return {name: value for name, value in vars(model).items() if name[-1] == "_" != name[0]}


def _unpack(value: Any) -> dict[str, Any] | None:
    if name := _NAMES.get(type(value)):
        attributes = FORMAT[name].attributes
        return {"type": name, "fields": {key: getattr(value, at) for key, at in attributes.items()}}
    if isinstance(value, Model):
        return {
            "name": value.name,
            "parameters": value.get_params(),
            "record": vars(value).get("_fit_record"),
            "fitted": fitted_attributes(value),
        }
    if saved_estimators.is_estimator(value):
        return {"skops": saved_estimators.dump(value)}
    return None


def _pack(values: dict[str, Any], resolve: Callable[[str], type[Model]]) -> Any:
    """One object of a file. Those inside it have been built already."""
    if "type" in values:
        if values["type"] in FORMAT:
            return _build(values["type"], **values["fields"])
        return migrations.from_version_2(values["type"], dict(values["fields"]), _build)
    if "skops" in values:
        return saved_estimators.load(values["skops"])
    model = resolve(values["name"])(**values["parameters"])
    record, fitted = values.get("record"), values["fitted"]
    if fitted and "record" not in values:
        record, fitted = migrations.from_version_1(model, fitted, _build)
    vars(model).update({name: value for name, value in fitted.items() if name.endswith("_")})
    if record is not None:
        model._fit_record = record
        model.prepare()
    return model


def _build(kind: str, /, **fields: Any) -> Any:
    holder, attributes = FORMAT[kind]
    return holder(**{attributes[name]: value for name, value in fields.items()})
