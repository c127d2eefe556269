import os
from pathlib import Path

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.decoders.kalman import Kalman
from support.linear import recording
from support.notes import warns_of

OPTIONS = {"counts": "counts", "position": "hand", "bin_size": "50 ms", "length_unit": "cm"}
DECODERS = ["kalman", "optimal_linear"]


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"day{day}.npz" for day in range(4)]
    for seed, path in enumerate(paths):
        data = recording(400, seed=seed, poisson=True)
        np.savez(path, counts=data.counts, hand=data.position.magnitude)
    return paths


def counting(limit):
    """A decoder class that counts its fits, and is interrupted after `limit` of them."""
    fits = []

    class Counted(Kalman):
        def learn(self, training):
            if len(fits) == limit:
                raise KeyboardInterrupt
            fits.append(len(training))
            super().learn(training)

    return Counted(), fits


def test_two_processes_equal_one():
    data = recording(400)
    assert_frame_equal(nd.compare(DECODERS, data, n_jobs=2), nd.compare(DECODERS, data))


def test_a_bad_file_is_reported_and_the_rest_are_scored(files):
    files[1].write_bytes(files[1].read_bytes()[:100])
    with warns_of("failure"):
        table = nd.compare(["kalman"], files, read_options=OPTIONS)
    assert table[table.error != ""].recording.tolist() == [str(files[1])]
    assert table.dropna(subset="value").recording.nunique() == 3


def test_an_interrupted_run_resumes_without_repeating_its_work(files, tmp_path):
    def run(limit):
        decoder, fits = counting(limit)
        return nd.compare(
            [decoder], files, n_folds=2, read_options=OPTIONS, store=tmp_path / "kept"
        ), fits

    with pytest.raises(KeyboardInterrupt):
        run(limit=5)
    table, fits = run(limit=None)
    assert len(fits) == 4
    assert_frame_equal(table, nd.compare(["kalman"], files, n_folds=2, read_options=OPTIONS))

    files[0].write_bytes(files[1].read_bytes())
    assert len(run(limit=None)[1]) == 2
    for piece in (tmp_path / "kept").iterdir():
        piece.write_bytes(b"damaged")
    assert len(run(limit=None)[1]) == 8


def test_a_stored_piece_serves_only_the_same_question(tmp_path):
    data = recording(400)
    in_metres = data.replace(position=data.position.magnitude * data.position.rescale("m").units)
    for decoder, each in [("kalman", data), ("kalman", in_metres), (Kalman(lag="50 ms"), data)]:
        assert_frame_equal(nd.compare([decoder], each, store=tmp_path), nd.compare([decoder], each))


@pytest.mark.parametrize("stop_a_worker", [False, True])
def test_a_dask_cluster_equals_the_serial_run(files, tmp_path, stop_a_worker):
    distributed = pytest.importorskip("distributed")
    marks, parent = tmp_path / "marks", os.getpid()
    marks.mkdir()

    class Marked(Kalman):
        def learn(self, training):
            (marks / f"pid{os.getpid()}").touch()
            notes.note("questioned", "test_worker", "Fitted.")
            if stop_a_worker and os.getpid() != parent:
                try:
                    Path(marks / "stopped").touch(exist_ok=False)
                except FileExistsError:
                    pass
                else:
                    os._exit(1)
            super().learn(training)

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        table = nd.compare([Marked(), "optimal_linear"], files, read_options=OPTIONS)
    assert_frame_equal(table, nd.compare(DECODERS, files, read_options=OPTIONS))
    assert [note.topic for note in nd.get_notes(table)].count("test_worker") == 1
    assert (marks / "stopped").exists() == stop_a_worker
    assert list(marks.glob("pid*"))
    assert not (marks / f"pid{parent}").exists()
