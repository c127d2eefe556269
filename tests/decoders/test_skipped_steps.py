"""What the models themselves do about `skip_steps`."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import neo_decoders as nd
from neo_decoders.interop import RegressorDecoder
from support.linear import recording
from support.notes import refuses

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")

SCARCE = recording(120, 30)
SHRINKING = {
    "optimal_linear": {},
    "switching_kalman": {"n_modes": 2, "n_models": 1},
    "epoch_kalman": {},
    "trajectory_kalman": {},
    "phase_switching": {"n_models": 1},
    "auto": {},
}


def topics(decoder):
    return [note.topic for note in nd.get_notes(decoder)]


@pytest.mark.parametrize("name", SHRINKING)
def test_shrinkage_is_listed_and_noted_and_can_be_skipped(name):
    usual, plain = (
        nd.get_decoder(name, skip_steps=steps, **SHRINKING[name]).fit(SCARCE)
        for steps in ((), "shrinkage")
    )
    assert "shrinkage" in [step.name for step in usual.preprocessing]
    assert (topics(usual).count("shrinkage"), topics(plain).count("shrinkage")) == (1, 0)
    assert not np.allclose(*(each.decode(SCARCE).velocity.magnitude for each in (usual, plain)))


@pytest.mark.parametrize("name", SHRINKING)
def test_skipping_it_is_refused_where_the_noise_covariance_would_be_singular(name):
    with refuses("skip_steps"):
        nd.get_decoder(name, skip_steps="all", **SHRINKING[name]).fit(recording(40, 50))


def test_the_members_of_auto_and_of_a_blend_skip_what_it_skips():
    alone = nd.get_decoder("trajectory_kalman", skip_steps="shrinkage").fit(SCARCE)
    auto = nd.get_decoder("auto", skip_steps="shrinkage").fit(SCARCE)
    blend = nd.blend("trajectory_kalman", "kalman", skip_steps="shrinkage").fit(SCARCE)
    for member in (auto.trajectory_kalman_, blend.members_["trajectory_kalman"]):
        np.testing.assert_allclose(member.noise_, alone.noise_)


def test_a_regressor_skips_steps_too_and_keeps_that_when_saved(tmp_path):
    RegressorDecoder(Ridge(), skip_steps="artefacts").fit(SCARCE).save(tmp_path / "decoder")
    steps = nd.load_decoder(tmp_path / "decoder").preprocessing
    assert [step.name for step in steps if not step.is_on] == ["artefacts"]
