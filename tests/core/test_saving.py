import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.core.saving import FORMAT
from support.decoders import BUILT_IN
from support.linear import recording, states
from support.stored import voltage_segment, whole_estimate

VERSION_1 = Path(__file__).parents[1] / "stored" / "decoders-v1"
VERSION_2 = VERSION_1.with_name("decoders-v2")
VERSION_3 = VERSION_1.with_name("decoders-v3")
DATA = recording(300, unit_ids=list("abcdefghij"))


def stored(folder):
    return sorted(path.stem for path in folder.glob("*.npz") if path.stem != "estimates")


@pytest.fixture
def saved(tmp_path):
    nd.get_decoder("kalman", lag=100 * pq.ms).fit(DATA).save(path := tmp_path / "model")
    return path


def test_parameters_units_and_ids_come_back(saved):
    loaded = nd.load_decoder(saved)
    assert (loaded.lag, loaded.bin_size_) == (100 * pq.ms, 0.05 * pq.s)
    assert (loaded.unit_ids_, loaded.length_unit_) == (DATA.unit_ids, "cm")


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_file_of_version_1_still_decodes_as_it_did(name):
    then = np.load(VERSION_1 / "estimates.npz")
    data = nd.Binned.from_arrays(then["counts"], bin_size="50 ms")
    decoded = nd.load_decoder(VERSION_1 / f"{name}.npz").decode(data)
    parts = states(decoded), decoded.std("velocity"), decoded.mode_probabilities
    found = np.hstack([np.asarray(part) for part in parts if part is not None])
    assert_allclose(found, then[name], atol=1e-6)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", stored(VERSION_2))
def test_a_file_of_version_2_still_decodes_as_it_did(name):
    if name == "regressor":
        pytest.importorskip("sklearn", minversion="1.9")  # its models do not load in older versions
    then = np.load(VERSION_2 / "estimates.npz")
    data = nd.Binned.from_arrays(then["counts"], bin_size="50 ms")
    decoder = nd.load_decoder(VERSION_2 / f"{name}.npz")
    decoded = decoder.decode(voltage_segment() if name == "kalman-voltage" else data)
    assert_allclose(whole_estimate(decoded), then[name], atol=1e-4 if name == "auto" else 1e-6)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_file_of_version_1_is_saved_again_whole(name, tmp_path):
    data = nd.Binned.from_arrays(np.load(VERSION_1 / "estimates.npz")["counts"], bin_size="50 ms")
    old = nd.load_decoder(VERSION_1 / f"{name}.npz")
    old.save(tmp_path / "new")
    found = nd.load_decoder(tmp_path / "new").decode(data)
    assert_array_equal(whole_estimate(found), whole_estimate(old.decode(data)))


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
@pytest.mark.parametrize("name", [name for name in stored(VERSION_2) if name.startswith("kalman")])
def test_a_file_of_version_2_is_saved_again_whole(name, tmp_path):
    data = nd.Binned.from_arrays(np.load(VERSION_2 / "estimates.npz")["counts"], bin_size="50 ms")
    data = voltage_segment() if name == "kalman-voltage" else data
    old = nd.load_decoder(VERSION_2 / f"{name}.npz")
    old.save(tmp_path / "new")
    new = nd.load_decoder(tmp_path / "new")
    assert_array_equal(whole_estimate(new.decode(data)), whole_estimate(old.decode(data)))
    assert str(new.preprocessing) == str(old.preprocessing)


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
@pytest.mark.parametrize(
    ("name", "way"),
    [
        *(
            (name, "adapt")
            for name in ("kalman", "kalman-adapted", "kalman-pooled", "linear_filter")
        ),
        ("kalman-pooled", "recalibrate"),
    ],
)
def test_a_file_of_version_2_adapts_and_recalibrates_as_its_release_did(name, way):
    then = np.load(VERSION_3 / "from-version-2" / "estimates.npz")
    data = nd.Binned.from_arrays(
        then["counts"], bin_size="50 ms", position=then["position"] * pq.cm
    )
    decoder = getattr(nd.load_decoder(VERSION_2 / f"{name}.npz"), way)(data)
    assert_allclose(states(decoder.decode(data[-40:])), then[f"{name}-{way}"], atol=1e-5)


@pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")
@pytest.mark.parametrize("name", stored(VERSION_3))
def test_a_file_of_version_3_still_decodes_as_it_did(name):
    then = np.load(VERSION_3 / "estimates.npz")
    data = nd.Binned.from_arrays(then["counts"], bin_size="50 ms")
    decoded = nd.load_decoder(VERSION_3 / f"{name}.npz").decode(data)
    assert_allclose(whole_estimate(decoded), then[name], atol=1e-6)


def test_the_files_of_version_3_hold_every_type_of_record():
    paths = (VERSION_3 / f"{name}.npz" for name in stored(VERSION_3))
    headers = "".join(np.load(path)["header"].tobytes().decode() for path in paths)
    assert [name for name in FORMAT if f'["type", "{name}"]' not in headers] == []


@pytest.mark.parametrize("name", FORMAT)
def test_the_format_names_every_field_of_its_classes(name):
    holder, attributes = FORMAT[name]
    assert sorted(attributes.values()) == sorted(holder._fields)


def test_records_among_a_models_own_attributes_come_back(saved):
    decoder = nd.load_decoder(saved)
    decoder.own_ = {"variables": decoder.variables, "features": decoder.input_features}
    decoder.save(saved)
    found = nd.load_decoder(saved).own_
    assert found == decoder.own_
    assert found["variables"]["position"].unit == "cm"


def test_a_failed_save_leaves_the_old_file_and_no_other(saved):
    before, decoder = saved.read_bytes(), nd.load_decoder(saved)
    decoder.extra_ = object()
    with pytest.raises(ValueError, match="Cannot save extra_"):
        decoder.save(saved)
    with pytest.raises(FileExistsError):
        nd.load_decoder(saved).save(saved, overwrite=False)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def test_a_pickle_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    (tmp_path / "a").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "b.npz", header=np.array([Trap()]))
    for name in ("a", "b.npz"):
        with pytest.raises(ValueError, match="not a saved decoder"):
            nd.load_decoder(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    arrays = dict(np.load(saved))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    np.savez(
        tmp_path / "new.npz",
        **arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")},
    )
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        nd.load_decoder(tmp_path / "new.npz")


@given(place=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_file_is_refused_or_decodes_the_same(saved, place, byte, cut):
    content, broken = bytearray(saved.read_bytes()), saved.with_name("broken")
    content[int(place * len(content))] = byte
    broken.write_bytes(content[: int(place * len(content))] if cut else content)
    try:
        loaded = nd.load_decoder(broken)
    except ValueError as error:
        assert "broken" in str(error)
    else:
        assert_array_equal(states(loaded.decode(DATA)), states(nd.load_decoder(saved).decode(DATA)))
