"""With an untrained network, which is saved as the authors save theirs."""

import numpy as np
import pytest
import torch
from demucs.apply import apply_model
from demucs.htdemucs import HTDemucs

import sinemod

SOURCES = ["drums", "vocals", "other"]


@pytest.fixture(scope="module")
def untrained():
    torch.manual_seed(0)
    return HTDemucs(SOURCES, channels=8, t_layers=1, segment=1).eval()


@pytest.fixture(scope="module")
def folder(untrained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (args, kwargs) = untrained._init_args_kwargs
    torch.save(
        {"klass": HTDemucs, "args": args, "kwargs": kwargs, "state": untrained.state_dict()},
        folder / "ab.th",
    )
    (folder / "tiny.yaml").write_text("models: [ab]")
    return folder


def song(rate):
    time_s = np.arange(2 * rate)[:, None] / rate
    return np.sin(2 * np.pi * np.array([300, 450]) * time_s) * np.sin(np.pi * time_s) ** 2 / 4


def test_the_stage_gives_the_networks_vocals_at_any_rate(untrained, folder):
    mix = song(44_100)
    with torch.inference_mode():
        wanted = (
            apply_model(untrained, torch.tensor(mix.T / mix.std()).float()[None], shifts=0)[0, 1]
            .numpy()
            .T
        )
    for rate in (44_100, 88_200):
        found = sinemod.stages.demucs(
            song(rate), sample_rate=rate, model="tiny", folder=folder
        ).samples
        # An untrained network fills the spectrum, and resampling drops its very top.
        spectra = [
            np.fft.rfft(own, axis=0, norm="forward")[:20_000] for own in (found, wanted * mix.std())
        ]
        assert np.linalg.norm(spectra[0] - spectra[1]) < 0.03 * np.linalg.norm(spectra[1])


@pytest.mark.parametrize("shape", [(0, 2), (100, 1), (30_000, 3)])
def test_the_recipes_take_any_length_and_channels(folder, shape):
    noise = np.random.default_rng(0).normal(0, 0.1, shape)
    params = {"model": "tiny", "rough.folder": str(folder)}
    stems = sinemod.run("vocal-split-demucs", noise, sample_rate=22_050, params=params)
    np.testing.assert_allclose(stems["vocals"] + stems["accompaniment"], noise, atol=1e-6)
    remix = sinemod.run(
        "vocal-boost-demucs", noise, sample_rate=22_050, params=params | {"gain_db": 0}
    )["remix"]
    np.testing.assert_array_equal(remix, noise)


def test_a_model_that_is_not_there_is_named(folder):
    with pytest.raises(sinemod.InputError, match="'other': cannot load it from"):
        sinemod.stages.demucs(song(8000), sample_rate=8000, model="other", folder=folder)
