import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
import torch
from neo_decoders_torch.networks import Recurrent
from scipy.signal import lfilter

import neo_decoders as nd
from neo_decoders.testing import ALL_CHECKS, check_decoder

BOTH = pytest.mark.parametrize("name", ["gru", "mlp"])
SMALL = {"n_hidden": 16, "max_steps": 30, "learning_rate": 0.02}
SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def data():
    return nd.bin_block(nd.simulation.pinball(duration="40 s", n_units=10, n_dims=3), "50 ms")


def layer(module, decoder, prefix):
    """A PyTorch layer with the decoder's saved weights."""
    weights = {
        name.removeprefix(f"{prefix}."): torch.tensor(array)
        for name, array in decoder.weights_.items()
        if name.startswith(prefix)
    }
    module.load_state_dict(weights)
    return module.double().requires_grad_(False)


def inputs_of(decoder, data):
    return (np.sqrt(data.counts.astype(float)) - decoder.input_mean_) / decoder.input_scale_


def assert_reads_out(hidden, decoder, data):
    outputs = layer(torch.nn.Linear(16, 6), decoder, "readout")(hidden).numpy()
    decoded = decoder.decode(data)
    found = np.hstack([decoded.position.magnitude, decoded.velocity.magnitude])
    np.testing.assert_allclose(found, decoder.state_mean_ + decoder.state_scale_ * outputs)


def position_r2(decoder, data):
    table = nd.score(decoder.decode(data), data, metrics="r2")
    return table.query("variable == 'position' and axis == 'all'").value.item()


@BOTH
def test_conforms(name):
    check_decoder(nd.get_decoder(name, **SMALL), checks=ALL_CHECKS)


def test_gru_decodes_as_pytorch_does(data):
    decoder = nd.get_decoder("gru", **SMALL).fit(data)
    hidden, _ = layer(torch.nn.GRU(10, 16), decoder, "gru")(torch.tensor(inputs_of(decoder, data)))
    assert_reads_out(hidden, decoder, data)


def test_mlp_decodes_as_scipy_and_pytorch_do(data):
    decoder = nd.get_decoder("mlp", **SMALL).fit(data)
    averages = [
        lfilter([np.sqrt(1 - decay**2)], [1, -decay], inputs_of(decoder, data), axis=0)
        for decay in np.exp(-0.05 / np.array([0.05, 0.15, 0.4, 1.2]))
    ]
    first = layer(torch.nn.Linear(40, 16), decoder, "first")(torch.tensor(np.hstack(averages)))
    second = layer(torch.nn.Linear(16, 16), decoder, "second")(first.relu())
    assert_reads_out(second.relu(), decoder, data)


@BOTH
def test_learns_from_short_trials_what_no_linear_filter_can(name):
    factors = np.random.default_rng(0).choice([-1.0, 1.0], (3000, 2))
    position = factors.prod(axis=1, keepdims=True) * pq.cm
    train, test = nd.Binned.from_arrays(
        factors, bin_size="200 ms", position=position, lengths=[7, 13] * 150
    ).split(0.8)
    options = SMALL | {"max_steps": 100, "noise": 0.1, "dropout": 0}
    assert position_r2(nd.get_decoder(name, **options).fit(train), test) > 0.8
    assert position_r2(nd.get_decoder("linear_filter").fit(train), test) < 0.1


def test_stops_early_when_there_is_nothing_to_learn(data):
    shuffled = data.replace(counts=np.random.default_rng(0).permutation(data.counts))
    decoder = nd.get_decoder("mlp", **SMALL | {"max_steps": 5000}).fit(shuffled)
    steps, errors = decoder.validation_errors_.T
    assert decoder.n_steps_ == steps[errors.argmin()]
    assert steps[-1] == decoder.n_steps_ + 250 < 1000


def test_windows_keep_to_one_stretch_and_to_the_bins_given():
    lengths, numbers = np.array([5, 200, 1, 30, 64]), np.arange(300.0)[:, None]
    network = Recurrent(nd.get_decoder("gru", **SMALL), numbers, numbers, lengths)
    firsts, stretch = np.array([0, 3, 150, 205, 206, 240]), np.repeat(np.arange(5), lengths)
    _, targets = network.windows(firsts, np.arange(250))
    for first, window in zip(firsts, targets[:, :, 0].T.numpy(), strict=True):
        inside = [row for row in range(first, 250) if stretch[row] == stretch[first]]
        assert window[~np.isnan(window)].tolist() == inside[: len(window)]


@BOTH
def test_the_seed_alone_decides_the_fit(name, data):
    decoder, before = nd.get_decoder(name, **SMALL | {"max_steps": 3}), torch.get_rng_state()
    first = decoder.fit(data).decode(data).position
    assert torch.equal(torch.get_rng_state(), before)
    torch.manual_seed(7)
    with torch.no_grad():
        assert np.array_equal(decoder.fit(data).decode(data).position, first)
    other = decoder.set_params(random_state=1).fit(data).decode(data).position
    assert not np.array_equal(other, first)


def test_discovery_loading_and_decoding_do_not_import_torch():
    program = (
        "import sys, neo_decoders as nd\n"
        "assert {'gru', 'mlp'} <= set(nd.list_decoders())\n"
        "for path in sys.argv[1:]: nd.load_decoder(path).stream().step([1] * 6)\n"
        "assert 'torch' not in sys.modules"
    )
    files = [SAVED / "gru.npz", SAVED / "mlp.npz"]
    subprocess.run([sys.executable, "-c", program, *files], check=True)


@BOTH
@pytest.mark.parametrize("version", ["", "-v2"])
def test_a_file_saved_by_an_earlier_release_still_decodes(name, version):
    stream = nd.load_decoder(SAVED / f"{name}{version}.npz").stream()
    found = [stream.step(counts) for counts in np.arange(18).reshape(3, 6) % 4][-1]
    np.testing.assert_allclose(
        found, json.loads((SAVED / "third_step.json").read_text())[name + version]
    )


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("n_hidden", 2.5),
        ("n_hidden", 10**6),
        ("max_steps", 0),
        ("dropout", 1),
        ("noise", np.nan),
        ("learning_rate", "fast"),
        ("validation_fraction", 0),
    ],
)
def test_refuses_unusable_parameters(option, value):
    with pytest.raises(ValueError, match=f"{option}="):
        nd.get_decoder("gru", **{option: value})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_refuses_too_few_bins(data):
    with pytest.raises(ValueError, match="Train on more data"):
        nd.get_decoder("gru").fit(data[:8])
