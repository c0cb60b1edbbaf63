"""The trainer, and that PyTorch runs the same networks as NumPy does."""

import json
import os

import numpy as np
import pytest

if not os.environ.get("CI"):
    pytest.importorskip("torch")

import torch

from signals import noise, tune
from sinemod.dsp import Layers
from sinemod_music import network as music
from sinemod_music import pitchgram
from sinemod_music.groups import bands, partial_model, residual_model
from sinemod_music.notes import note_model
from sinemod_music.pitch import voice_model
from sinemod_tape import learned as tape
from sinemod_tape.dropouts import loss
from sinemod_tape.hiss import network as suppressor
from sinemod_tape.hiss.views import MIDDLE_FRAMES, views
from sinemod_tape.noise import detail, network
from training import classifiers, descent, scores
from training.layers import TorchLayers, suppressor_cells
from training.music import performances, playing, studio


def features(layers, name, *shape):
    """Random ones, as many as that layer takes."""
    return noise((*shape, len(layers.weights[f"{name}.weight"])), 0.5).astype(np.float32)


def own(layers, array):
    return torch.from_numpy(array) if isinstance(layers, TorchLayers) else array


def stacked(layers, model):
    count = len(layers.weights["input.weight"]) // len(model.HARMONICS) // pitchgram.STEPS
    picture = np.abs(noise((30, 338, count), 0.5)).astype(np.float32)
    return model.forward(layers, pitchgram.stacked(picture, model.HARMONICS, model.PITCHES))


def of_partials(layers):
    cell = np.sort(np.random.default_rng(0).integers(20 * bands.BANDS, size=300))
    cues = features(layers, "point", 300)
    levels = features(layers, "levels", 1, 20, bands.BANDS)
    seen = (own(layers, array) for array in (cues, cell, np.ones((300, 1), np.float32), levels))
    return [partial_model.forward(layers, partial_model.Features(*seen))]


def of_noise(layers):
    floor_db = noise((2, 9, 30), 5).astype(np.float32)
    return network.network(
        layers,
        features(layers, "input", 2, 9, 30),
        own(layers, floor_db),
        own(layers, floor_db - 3),
    )


def of_suppressor(layers):
    view = views(16_000)[1]
    long, middle = (
        features(layers, n, 6 * k, len(view.spreading))
        for n, k in (("long", 1), ("middle", MIDDLE_FRAMES))
    )
    told = suppressor.forward_bands(layers, long, middle)
    planes = noise((suppressor.CELL_WIDTH, len(middle), len(view.cells.hz)), 0.5).astype(np.float32)
    cells = suppressor_cells if isinstance(layers, TorchLayers) else suppressor.forward_cells
    return [*told, cells(layers, "middle", planes, told[1], view.spreading)]


NETWORKS = {
    (music, "notes"): lambda layers: stacked(layers, note_model),
    (music, "voice"): lambda layers: stacked(layers, voice_model),
    (music, "partials"): of_partials,
    (music, "residual"): lambda layers: [
        residual_model.forward(layers, features(layers, "input", 1, 20, bands.BANDS))
    ],
    (tape, "clicks"): lambda layers: [tape.classify(layers, features(layers, "input", 50))],
    (tape, "dropouts"): lambda layers: [tape.classify(layers, features(layers, "input", 50))],
    (tape, "lifts"): lambda layers: loss.estimate(layers, features(layers, "input", 2, 200)),
    (tape, "noise"): of_noise,
    (tape, "noise-detail"): lambda layers: [
        detail.network(layers, features(layers, "input", 1, 2, 40))
    ],
    (tape, "suppressor"): of_suppressor,
}


@pytest.mark.parametrize(("plugin", "model"), NETWORKS, ids=[model for _, model in NETWORKS])
def test_pytorch_and_numpy_agree(plugin, model):
    shipped = plugin.trained(model)
    on_torch = TorchLayers({name: torch.tensor(array) for name, array in shipped.weights.items()})
    for ours, theirs in zip(
        NETWORKS[plugin, model](shipped), NETWORKS[plugin, model](on_torch), strict=True
    ):
        assert np.abs(ours - theirs.numpy()).max() < 1e-3 * np.abs(ours).max()
    assert {f"{name}.weight": shape for name, shape in on_torch.shapes.items()}.items() <= {
        name: array.shape for name, array in shipped.weights.items()
    }.items()


def test_a_classifier_of_clicks_is_trained_from_nothing(tmp_path):
    (tmp_path / "pieces").mkdir()
    for seed, name in enumerate(["track-a", "solo-b", "band-c"]):
        sound = (
            tune(12, 44_100, seed, 0.2)
            + noise(12 * 44_100, 0.003)
            + 0.3 * (np.arange(12 * 44_100) % 9000 == 0)
        )
        np.save(tmp_path / "pieces" / f"{name}.npy", np.float32(np.c_[sound, sound] / sound.std()))
    classifiers.train(tmp_path, "clicks", target := tmp_path / "pieces", blocks=120, steps=400)
    seen, truth = classifiers.examples(tmp_path, "clicks", range(1000, 1040))
    log_odds = tape.classify(Layers.load(target / "clicks.npz"), seen)
    assert np.mean(log_odds[truth][:, None] > log_odds[~truth]) > 0.9, (
        "the area under the ROC curve"
    )
    assert json.loads((target / "manifest.json").read_text())["clicks.npz"]["steps"] == 400


def test_training_that_was_stopped_ends_with_the_same_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(descent, "_CHECKPOINT_STEPS", 5)
    calls = []

    def error(layers, rng):
        calls.append(None)
        if len(calls) == 17:
            raise KeyboardInterrupt
        values = rng.normal(size=(8, 3))
        return (layers.linear("only", values, 2) - layers.tensor(values[:, :2])).square().mean()

    def trained(name):
        (work := tmp_path / name).mkdir(exist_ok=True)
        descent.descend(work, tmp_path / f"{name}.npz", error, steps=12, batches=2, rate=0.01)
        return np.load(tmp_path / f"{name}.npz")["only.weight"]

    with pytest.raises(KeyboardInterrupt):
        trained("stopped")
    resumed = trained("stopped")
    assert len(calls) < 17 + 2 * 12
    np.testing.assert_array_equal(resumed, trained("whole"))


@pytest.mark.parametrize("kind", ["piano", "ensemble", "band", "line"])
def test_a_composed_part_is_in_order_and_holds_no_key_twice_at_once(kind):
    for _, notes in performances.compose(np.random.default_rng(0), kind):
        assert len(notes) > 5
        assert (np.diff(notes["onset_s"]) >= 0).all()
        for own in (notes[notes["pitch"] == pitch] for pitch in set(notes["pitch"])):
            assert (own["offset_s"][:-1] <= own["onset_s"][1:]).all()


def test_an_invented_instrument_plays_the_notes_that_are_its_labels():
    notes = scores.transposed(
        scores.note_table(np.array([0.5]), np.array([1.5]), np.array([57])), 12
    )
    sound = playing.invented(np.random.default_rng(1), notes, 2, bowed=False)
    rate = studio.RATE
    assert not sound[: rate // 2].any()
    assert np.abs(np.fft.rfft(sound[rate // 2 :][:rate]))[:660].argmax() == 440
