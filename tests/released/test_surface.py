"""Today's surface holds all of the released one. A failure here is mended in the package."""

import json
from functools import cache

import numpy as np
import pytest
from released import surface

from support.decoders import BUILT_IN

fitted, json_keys = cache(surface.fitted), cache(surface.json_keys)


@pytest.fixture(params=["0.1.0", "0.2.0"])
def release(request):
    snapshot = surface.FOLDER / f"surface-{request.param}.json"
    return json.loads(snapshot.read_text(encoding="utf-8"))


def broken_calls(released, current):
    """Why a call that the released parameters took would now fail, or mean something else."""
    old, new = ({_name(each): each for each in side} for side in (released, current))
    faults = [
        f"{each} became {new.get(name)}"
        for name, each in old.items()
        if not _still_taken(each, new)
    ]
    faults += [
        f"{each} is new and has no default"
        for name, each in new.items()
        if name not in old and "=" not in each and not each.startswith("var_")
    ]
    before, now = ([n for n, each in side.items() if each[:3] == "pos"] for side in (old, new))
    if now[: len(before)] != before:
        faults.append(f"the order {before} became {now}")
    return faults


def _name(parameter):
    kind, name = parameter.partition("=")[0].split()
    return kind if kind.startswith("var_") else name


def _still_taken(parameter, current):
    if _name(parameter) not in current:
        return False
    (kind, _, default), (new_kind, _, new_default) = (
        each.partition("=") for each in (parameter, current[_name(parameter)])
    )
    same_kind = new_kind.split()[0] in (kind.split()[0], "positional_or_keyword")
    return same_kind and default in ("", new_default)


def broken_names(released, current):
    faults = {name: ["is gone"] for name in released if name not in current}
    for name, parameters in released.items():
        if name in current and parameters is not None:
            faults[name] = broken_calls(parameters, current[name] or [])
    return {name: reasons for name, reasons in faults.items() if reasons}


@pytest.mark.parametrize(
    ("changed", "is_compatible"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, e: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_the_comparison_tells_an_extension_from_a_break(changed, is_compatible):
    released = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert (broken_calls(released, surface.parameters(changed)) == []) == is_compatible


def test_every_name_is_there_and_takes_the_calls_it_took(release):
    assert broken_names(release["names"], surface.public_names()) == {}


def test_the_hooks_take_what_they_took(release):
    assert release["hooks"].items() <= surface.hooks().items()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_fitted_decoder_has_the_attributes_it_had(name, release):
    decoder = fitted(name)
    assert [each for each in release["fitted"].get(name, []) if not hasattr(decoder, each)] == []


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_new_fit_on_clean_data_gives_the_released_estimate(name):
    then = np.load(surface.FOLDER / "estimates-0.2.0.npz")[name]
    decoded = fitted(name).decode(surface.reaches()[: len(then)])
    now = np.hstack([decoded.position.magnitude, decoded.velocity.magnitude])
    assert ((now - then).std(axis=0) < 0.01 * then.std(axis=0)).all()


def test_every_flag_takes_what_it_took_and_no_new_one_is_required(release):
    released, current = release["flags"], surface.flags()
    assert [flag for flag in released if flag not in current] == []
    for flag, now in current.items():
        then = released.get(flag, now | {"required": False})
        assert (now["value"], now["default"]) == (then["value"], then["default"]), flag
        assert now["repeats"] >= then["repeats"] and now["required"] <= then["required"], flag


def test_each_command_prints_the_json_keys_it_printed(release):
    current = json_keys()
    lost = {run: sorted({*keys} - {*current[run]}) for run, keys in release["json"].items()}
    assert {run: keys for run, keys in lost.items() if keys} == {}
