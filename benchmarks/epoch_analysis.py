"""The whole epoch analysis: how long it takes, and what it finds.

Run: python benchmarks/epoch_analysis.py

It times 504 simulated trials with 10 folds, and recovers planted angles. With NEO_DECODERS_DATA
set, it also analyses the center-out reaches of Stevenson et al. (2011).
"""

import os
import time

import neo_decoders as nd
import recordings
from neo_decoders.analysis import epoch_analysis
from neo_decoders.simulation import center_out

LABELS = {"window": "2.5 cm", "hold": "500 ms"}


def timing() -> None:
    """From spike trains to tables, with the default lag search, beside one plain fit."""
    epoch_analysis(center_out(n_units=8, n_trials=16), n_folds=2, **LABELS)  # imports, compiling
    block = center_out()
    began, began_cpu = time.perf_counter(), time.process_time()
    analysis = epoch_analysis(block, bin_size="15 ms", **LABELS)
    wall, cpu = time.perf_counter() - began, time.process_time() - began_cpu
    began_cpu = time.process_time()
    nd.get_decoder("velocity_kalman", lag="auto").fit(analysis.data)
    fits = cpu / (time.process_time() - began_cpu)
    print(f"Simulated: {analysis.data}")
    print(f"10 folds: {wall:.1f} s, {cpu:.1f} s of CPU, as much as {fits:.0f} plain fits\n")


def planted_angles() -> None:
    print("Simulated: the two angles between move and hold, as the mean of 5 seeds")
    for angle in (0, 15, 30, 60, 90):
        found = 0
        for seed in range(5):
            block = center_out(angle=f"{angle} deg", bin_size="15 ms", random_state=seed)
            data = nd.label_epochs(nd.bin_block(block), **LABELS)
            found += nd.principal_angles(data, "move", "hold", 2, lag="105 ms").magnitude / 5
        print(f"planted {angle}°: {found[0]:.1f}°, {found[1]:.1f}°")


def real_reaches() -> None:
    data = recordings.center_out_reaches()
    analysis = epoch_analysis(data, lag="100 ms")
    usual = {"smoothing": "30 ms", "soft_normalise": True, "average": True}
    prepared = nd.analysis.compare_subspaces(data, ["move", "hold"], lag="100 ms", **usual)
    metrics = analysis.metrics.query("variable == 'velocity' and epoch != 'dial-in'")
    shown = "epoch == 'hold' and reference == 'move' and n_components in (1, 2, 5, 10, 20)"
    columns = ["value", "floor", "shuffle", "chance"], ["metric", "n_components"]
    tuning = analysis.tuning_differences.query("selected").eval("changed = p_corrected < 0.05")
    summary = {"unit_id": "count", "difference": "median", "floor": "median", "changed": "sum"}
    for table in (
        analysis.epochs,
        metrics.pivot_table("value", ["metric", "decoder", "used_truth"], "epoch"),
        analysis.accuracy,
        *(each.query(shown).pivot_table(*columns) for each in (analysis.subspaces, prepared)),
        tuning.groupby(["a", "b"]).agg(summary),
    ):
        print(f"\n{table.round(3).to_string()}")


if __name__ == "__main__":
    timing()
    planted_angles()
    if os.environ.get("NEO_DECODERS_DATA"):
        real_reaches()
