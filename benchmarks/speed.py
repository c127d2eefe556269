"""The Kalman filter's speed beside its peers and beside the limit, on one thread.

    pip install ".[benchmarks]"
    python benchmarks/speed.py

Every filter gets the same 6-state model and the same float64 counts, and must give our estimate.
The slow ones are timed on fewer bins.
"""

import contextlib
import io
import os
from collections.abc import Callable

import numpy as np

import neo_decoders as nd
from timing import fastest, machine, wandering

N_BINS = 20_000
Run = Callable[[np.ndarray], np.ndarray]


def process_noise(model: nd.Decoder) -> np.ndarray:
    """W with a trace of noise on each state, for the peers that invert it."""
    return model.transition_noise_ + 1e-7 * np.diag(np.diag(model.transition_noise_))


def dynamax(model: nd.Decoder) -> Run:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    from dynamax.linear_gaussian_ssm.info_inference import ParamsLGSSMInfo, lgssm_info_filter

    jax.config.update("jax_enable_x64", True)
    params = ParamsLGSSMInfo(
        initial_mean=model.state_mean_,
        initial_precision=np.linalg.inv(model.state_covariance_),
        dynamics_weights=model.transition_,
        dynamics_precision=np.linalg.inv(process_noise(model)),
        dynamics_input_weights=np.zeros((6, 0)),
        dynamics_bias=model.transition_offset_,
        emission_weights=model.tuning_,
        emission_precision=np.linalg.inv(model.noise_),
        emission_input_weights=np.zeros((len(model.tuning_), 0)),
        emission_bias=model.baseline_,
    )
    params = jax.tree.map(jax.numpy.asarray, params)

    @jax.jit
    def means(counts: np.ndarray) -> np.ndarray:
        result = lgssm_info_filter(params, counts)
        return jax.numpy.linalg.solve(result.filtered_precisions, result.filtered_etas[..., None])

    return lambda counts: np.asarray(means(counts))[..., 0]


def statsmodels(model: nd.Decoder) -> Run:
    from statsmodels.tsa.statespace.kalman_filter import MEMORY_CONSERVE, KalmanFilter

    def run(counts: np.ndarray) -> np.ndarray:
        peer = KalmanFilter(
            counts.shape[1],
            6,
            design=model.tuning_,
            obs_cov=model.noise_,
            transition=model.transition_,
            state_intercept=model.transition_offset_,
            selection=np.eye(6),
            state_cov=model.transition_noise_,
        )
        peer.bind(counts - model.baseline_)
        peer.initialize_known(model.state_mean_, model.state_covariance_)
        peer.set_conserve_memory(MEMORY_CONSERVE, memory_no_filtered_mean=False)
        peer.filter_collapsed = True
        # The public filter() then builds a units × units × bins array, too large at 1,024 units.
        return np.asarray(peer._filter().filtered_state).T

    return run


def filterpy(model: nd.Decoder) -> Run:
    from filterpy.kalman import KalmanFilter

    def run(counts: np.ndarray) -> np.ndarray:
        peer, means = KalmanFilter(6, counts.shape[1]), []
        peer.x, peer.P = model.state_mean_, model.state_covariance_
        peer.F, peer.B, peer.Q = model.transition_, np.eye(6), model.transition_noise_
        peer.H, peer.R = model.tuning_, model.noise_
        for row in counts - model.baseline_:
            peer.update(row)
            means.append(peer.x)
            peer.predict(model.transition_offset_)
        return np.array(means)

    return run


def neural_decoding(model: nd.Decoder) -> Run:
    with contextlib.redirect_stdout(io.StringIO()):  # it lists the optional packages that it lacks
        from Neural_Decoding.decoders import KalmanFilterDecoder

    rest = np.linalg.solve(np.eye(6) - model.transition_, model.transition_offset_)
    peer = KalmanFilterDecoder()  # it has no offsets, so its state is taken about the fixed point
    parts = model.transition_, model.transition_noise_, model.tuning_, model.noise_
    peer.model = [np.asmatrix(part) for part in parts]
    baseline = model.baseline_ + model.tuning_ @ rest
    return lambda counts: rest + peer.predict(counts - baseline, np.zeros((len(counts), 6)))


def measure(n_units: int) -> dict[str, float]:
    """Microseconds a bin."""
    data = wandering(N_BINS, n_units)
    model, few = nd.get_decoder("kalman").fit(data), 60 if n_units > 500 else 500
    ours, gain = model.decode(data).position.magnitude, np.linalg.solve(model.noise_, model.tuning_)
    stream, rows = model.stream(), list(data.counts[:2000])
    times = {
        "limit: counts @ G": fastest(lambda: data.counts @ gain, 30) / N_BINS,
        "`decode`": fastest(lambda: model.decode(data), 30) / N_BINS,
        "`step`": fastest(lambda: [stream.step(row) for row in rows], 10) / len(rows),
    }
    peers = {dynamax: N_BINS, statsmodels: N_BINS, filterpy: few, neural_decoding: few}
    for peer, n_bins in peers.items():
        run, counts = peer(model), np.array(data.counts[:n_bins])
        np.testing.assert_allclose(run(counts)[-1, :2], ours[n_bins - 1], atol=1e-3 * ours.std())
        times[peer.__name__] = fastest(lambda: run(counts), 3) / n_bins  # noqa: B023
    return {name: 1e6 * seconds for name, seconds in times.items()}


def main() -> None:
    columns = [measure(n_units) for n_units in (42, 192, 1024)]
    print(f"{machine()}\n\n| µs a bin | 42 units | 192 units | 1,024 units |\n|---|---|---|---|")
    rows = {name: [column[name] for column in columns] for name in columns[0]}
    rows["`decode` ÷ limit"] = [c["`decode`"] / c["limit: counts @ G"] for c in columns]
    rows["fastest peer ÷ `decode`"] = [min(list(c.values())[3:]) / c["`decode`"] for c in columns]
    rows["filterpy ÷ `step`"] = [c["filterpy"] / c["`step`"] for c in columns]
    for name, values in rows.items():
        print(f"| {name} | " + " | ".join(f"{float(f'{v:.3g}'):,g}" for v in values) + " |")


if __name__ == "__main__":
    main()
