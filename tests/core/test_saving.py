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
from support.decoders import BUILT_IN
from support.linear import recording, states
from support.stored import voltage_segment, whole_estimate

VERSION_1 = Path(__file__).parents[1] / "stored" / "decoders-v1"
VERSION_2 = VERSION_1.with_name("decoders-v2")
DATA = recording(300, unit_ids=list("abcdefghij"))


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
@pytest.mark.parametrize(
    "name", sorted(path.stem for path in VERSION_2.glob("*.npz") if path.stem != "estimates")
)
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
