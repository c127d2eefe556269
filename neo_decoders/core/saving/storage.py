"""The saved-decoder file: a decoder's name, its parameters and what its fit found."""

from collections.abc import Callable
from typing import Any, TypeVar

from neo_decoders.core.model import Model
from neo_decoders.core.record import RECORDS
from neo_decoders.core.saving import estimators
from neo_decoders.core.saving.migration import from_version_1
from neo_decoders.data.archive import Archive
from neo_decoders.files import PathLike

VERSION = 2

Loaded = TypeVar("Loaded", bound=Model)


def fitted_attributes(model: Any) -> dict[str, Any]:
    """What a model's own fit found: the public attributes whose names end in an underscore."""
    return {name: value for name, value in vars(model).items() if name[-1] == "_" != name[0]}


def save(model: Model, path: PathLike, *, overwrite: bool) -> None:
    Archive("decoder", VERSION, unpack=_unpack).write(path, model, overwrite=overwrite)


def load(path: PathLike, resolve: Callable[[str], type[Loaded]]) -> Loaded:
    """`resolve` gives the class that has a name."""
    try:
        return Archive("decoder", VERSION, pack=lambda values: _pack(values, resolve)).read(path)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} does not hold what its decoder needs ({error!r}). If the decoder comes from a "
            "plugin, install the version that saved it; otherwise fit and save it again."
        ) from error


def _unpack(value: Any) -> dict[str, Any] | None:
    if type(value) in RECORDS:
        return {"type": type(value).__name__, "fields": value._asdict()}
    if isinstance(value, Model):
        return {
            "name": value.name,
            "parameters": value.get_params(),
            "record": vars(value).get("_fit_record"),
            "fitted": fitted_attributes(value),
        }
    return {"skops": estimators.dump(value)} if estimators.is_estimator(value) else None


def _pack(values: dict[str, Any], resolve: Callable[[str], type[Model]]) -> Any:
    if "type" in values:
        return {kind.__name__: kind for kind in RECORDS}[values["type"]](**values["fields"])
    if "skops" in values:
        return estimators.load(values["skops"])
    model = resolve(values["name"])(**values["parameters"])
    record, fitted = values.get("record"), values["fitted"]
    if fitted and "record" not in values:
        record, fitted = from_version_1(model, fitted)
    vars(model).update({name: value for name, value in fitted.items() if name.endswith("_")})
    if record is not None:
        model._fit_record = record
        model.prepare()
    return model
