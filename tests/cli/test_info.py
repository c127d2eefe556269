import shlex

import numpy as np

from support.blackrock import write_nev, write_nsx
from support.command import record, succeed, write_binned


def test_the_suggested_command_runs_once_its_blank_is_filled(tmp_path, halves):
    path = write_binned(tmp_path / "my file's.mat", halves[0])
    shown, command = succeed("info", path).out, record("info", path)["next_command"]
    assert f"({len(halves[0])}, 12)" in shown
    assert f"  {command}\n" in shown and "Fill in WIDTH" in shown
    assert record("info", path, "--bin-size", "50ms")["next_command"].count("--bin-size 50ms") == 1
    program, *words = shlex.split(command.replace("WIDTH", "50ms"))
    assert program == "neo-decoders" and "kalman" in succeed(*words, "-d", "kalman").out


def test_units_signals_events_and_gaps_are_listed(tmp_path):
    spikes = {(channel, 1): [0.1, 0.5, 3.5] for channel in range(1, 21)}
    path = write_nev(tmp_path / "a.nev", spikes, words=[(0.2, 77)])
    write_nsx(tmp_path / "a.ns2", [(0, np.ones((1000, 2))), (3, np.ones((1000, 2)))])
    shown = succeed("info", path).out
    for part in ("20, with 60 spikes", "ainp1", "77 (×1)", "Gaps", "3.000", "and 8 more"):
        assert part in shown
    assert "--position ainp1,ainp2" in shown
    assert "ch20#1" not in shown and "ch20#1" in succeed("info", path, "--all").out


def test_raw_voltage_is_suggested_where_there_are_no_spikes(tmp_path):
    write_nsx(tmp_path / "a.ns6", np.zeros((3000, 2)), rate=30_000, names=("chan1", "chan2"))
    assert "--voltage crossings" in record("info", tmp_path / "a.ns6")["next_command"]


def test_a_file_without_spikes_gets_no_command(tmp_path):
    path = write_nev(tmp_path / "a.nev", {}, words=[(0.2, 7), (0.9, 8)])
    assert record("info", path)["next_command"] is None
    assert "no spikes" in succeed("info", path).out


def test_a_gap_that_signals_share_is_counted_once(tmp_path):
    movement = np.array([[0.0], [np.nan], [0], [0]])
    np.savez(tmp_path / "a.npz", position=movement, velocity=movement, times=np.arange(4) / 10)
    shown = " ".join(succeed("info", tmp_path / "a.npz").out.split())
    assert "gaps 1 " in shown and "position, velocity 0.100 0.200" in shown
