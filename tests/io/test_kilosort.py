import neo
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import neo_decoders as nd
from neo_decoders.io import kilosort
from neo_decoders.notes import collect
from support.notes import refuses
from support.vendor import spike_counts, spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TICKS = np.array([3000, 6000, 9000, 12_000, 15_000], dtype=np.uint64)
CLUSTERS = np.array([0, 2, 0, 7, 9], dtype=np.int32)
GROUPS = "cluster_id\tgroup\n0\tgood\n2\tmua\n7\tnoise\n"
AUTOMATIC = "cluster_id\tKSLabel\n0\tmua\n2\tgood\n7\tgood\n9\tgood\n"


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "spike_times.npy", TICKS)
    np.save(tmp_path / "spike_clusters.npy", CLUSTERS)
    (tmp_path / "params.py").write_text("n_channels_dat = 4\nsample_rate = 30000.\n")
    (tmp_path / "cluster_group.tsv").write_text(GROUPS)
    return tmp_path


def numbers(block):
    return [train.annotations["cluster_id"] for train in block.segments[0].spiketrains]


def test_trains_are_those_that_neo_gives(folder):
    np.save(folder / "spike_templates.npy", np.array([4, 5, 6, 7, 8]))
    (folder / "cluster_KSLabel.tsv").write_text(AUTOMATIC)
    [ours] = nd.read(folder, sorting="with-noise").segments
    [neos] = neo.io.PhyIO(str(folder)).read_block().segments
    assert spikes(ours) == spikes(neos)
    for mine, theirs in zip(ours.spiketrains, neos.spiketrains, strict=True):
        assert mine.annotations.keys() == theirs.annotations.keys()
        for key, value in theirs.annotations.items():
            assert_array_equal(mine.annotations[key], value, err_msg=key)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
@pytest.mark.parametrize("name", ["spike_clusters.npy", "spike_templates.npy"])
def test_times_may_be_a_column_and_templates_may_stand_for_clusters(folder, shape, name):
    (folder / "spike_clusters.npy").unlink()
    np.save(folder / "spike_times.npy", TICKS.reshape(shape))
    np.save(folder / name, CLUSTERS.reshape(shape))
    found = spikes(nd.read(folder / "params.py").segments[0])
    assert found == {"unit 0": [0.1, 0.3], "unit 2": [0.2], "unit 9": [0.5]}


@pytest.mark.parametrize(
    ("groups", "sorting", "expected"),
    [
        (GROUPS, "all", [0, 2, 9]),
        (GROUPS, "good", [0]),
        (GROUPS, "sorted", [0]),
        (GROUPS, "mua", [2]),
        (GROUPS, "with-noise", [0, 2, 7, 9]),
        (AUTOMATIC, "good", [2, 7, 9]),
        ("cluster_id\tgroup\n7\tnoise\n", "good", [2, 9]),
        ('\ufeff"Cluster_ID","Group"\r\n0, Good\r\n\r\n2.0,MUA\r\n', "good", [0]),
    ],
)
def test_a_curators_labels_overrule_the_sorters(folder, groups, sorting, expected):
    (folder / "cluster_group.tsv").write_bytes(groups.encode())
    (folder / "cluster_KSLabel.tsv").write_text(AUTOMATIC)
    assert numbers(nd.read(folder, sorting=sorting)) == expected


@pytest.mark.parametrize("rate", ["3e4", "30_000  # Hz", "np.float64(30000.0)"])
def test_the_parameters_are_parsed_and_never_run(folder, rate):
    lines = ["dat_path = 'C:\\Users\\a b.bin'", "raise SystemExit", f"sample_rate={rate}"]
    (folder / "params.py").write_bytes("\r\n".join([*lines, "# sample_rate = 1"]).encode())
    assert spikes(nd.read(folder).segments[0])["unit 2"] == [0.2]


@pytest.mark.parametrize("option", ["spike_time_unit", "sampling_rate", "time_unit"])
def test_a_missing_rate_is_asked_for_and_can_be_given(folder, option):
    (folder / "params.py").unlink()
    with refuses("spike_time_unit"):
        nd.read(folder)
    assert spikes(nd.read(folder, **{option: "20 kHz"}).segments[0])["unit 2"] == [0.3]


def test_the_time_unit_of_a_behaviour_file_is_not_taken_for_that_of_the_spikes(folder):
    table = folder / "hand.csv"
    table.write_text("time,x\n" + "".join(f"{ms},{ms}\n" for ms in range(0, 600, 10)))
    options = {"behaviour_file": table, "position": "x", "times": "time", "time_unit": "ms"}
    assert nd.bin_block(nd.read(folder, **options), "100 ms").counts[:, 0].tolist() == [
        0,
        1,
        0,
        1,
        0,
        0,
    ]
    (folder / "params.py").unlink()
    with refuses("spike_time_unit"):
        nd.read(folder, **options)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("spike_clusters.npy", CLUSTERS[:3], "5 spike times but a cluster for 3"),
        ("spike_times.npy", TICKS / 30_000, "not whole numbers"),
        ("spike_times.npy", np.ones((5, 2)), r"shape \(5, 2\)"),
        ("spike_times.npy", np.array([None] * 5), "cannot be read"),
    ],
)
def test_files_that_do_not_fit_are_named(folder, name, values, message):
    np.save(folder / name, values)
    with pytest.raises(ValueError, match=message):
        nd.read(folder)


def test_a_choice_that_leaves_nothing_says_what_there_is(folder):
    (folder / "cluster_group.tsv").unlink()
    with refuses("sorting"):
        nd.read(folder, sorting="good")


def test_a_sorting_is_known_again_after_curation_and_another_is_not(folder):
    first = nd.read(folder).annotations["origin"]["sorting"]
    np.save(folder / "spike_clusters.npy", CLUSTERS + 10)
    assert nd.read(folder).annotations["origin"]["sorting"] == first
    np.save(folder / "spike_times.npy", TICKS + 1)
    assert nd.read(folder).annotations["origin"]["sorting"] != first


def test_the_voltage_beside_the_spikes_is_not_among_the_files_that_are_read(folder):
    (folder / "temp_wh.dat").write_bytes(bytes(8))
    assert {path.name for path in folder.iterdir()} - {
        path.name for path in kilosort.files_of(folder)
    } == {"temp_wh.dat"}


def test_a_real_folder_has_its_known_clusters(data_dir):
    folder = data_dir / "kilosort"
    assert kilosort.describe(folder) == {
        "n_spikes": 379_321,
        "n_clusters": 404,
        "labels": {"good": 140, "mua": 260, "noise": 4},
    }
    good = nd.read(folder, spike_time_unit="30 kHz", sorting="good")
    assert (len(numbers(good)), spike_counts(good)) == (140, [205_723])


@pytest.mark.parametrize("sorting", ["good,mua", ["good", "mua"]])
def test_good_and_multi_unit_clusters_can_be_chosen_together(folder, sorting):
    labels = ["mua", "unsorted", "good"]
    found = numbers(nd.read(folder, sorting="with-noise"))
    rows = [f"{number}\t{label}" for number, label in zip(found, labels, strict=False)]
    (folder / "cluster_group.tsv").write_text("\n".join(["cluster_id\tgroup", *rows]))
    assert numbers(nd.read(folder, sorting=sorting)) == [found[0], found[2]]


def test_noise_and_templates_that_stand_for_clusters_are_noted(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.arange(6) * 500)
    np.save(tmp_path / "spike_templates.npy", np.arange(6) % 2)
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n1\tnoise\n")
    with collect() as made:
        kilosort.read(tmp_path, spike_time_unit="30 kHz")
    assert {note.topic: note.subjects for note in made} == {
        "templates": (),
        "recorded_time": (),
        "noise_units": ("unit 1",),
    }
