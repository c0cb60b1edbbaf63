import json

import jsonschema
import matplotlib.image
import numpy as np
import pytest
import soundfile

from signals import RATE, as_audio, sung, tone
from sinemod import NoiseProfile
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes import document
from sinemod_report.images import LOW_HZ, spectrogram_db
from sinemod_report.noise_chart import noise_chart
from sinemod_report.overview import _k_weighting


def test_plot_draws_coloured_partials(cli):
    soundfile.write("song.wav", sung(3), RATE)
    assert cli("plot", "song.wav", "--start", 1).exit_code == 0
    image = matplotlib.image.imread("song.plot.png")
    assert (image[:, :, 2] - image[:, :, 0] > 0.3).sum() > 2000
    assert "--force" in cli("plot", "song.wav").stderr


def test_the_graph_is_mermaid(cli):
    lines = cli("graph", "denoise").stdout.split("\n    ")
    assert lines[0] == "flowchart TD"
    assert {
        'n1{{"profile: noise_profile"}}',
        'n1 -->|"noise"| n3',
        'n4 --> out0(["restored"])',
    } <= set(lines)


def test_the_schema_takes_every_recipe_and_refuses_mistakes(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    validator.check_schema(validator.schema)
    texts = {name: path.read_text() for name, path in Registry(warn=pytest.fail).recipes.items()}
    for name, text in texts.items():
        validator.validate(document.parse(text, name))
    for old, new in [
        ("stage: suppress_noise", "stage: supress_noise"),
        ("$reduction_db", "-3"),
        ("model:", "modle:"),
    ]:
        assert not validator.is_valid(document.parse(texts["denoise"].replace(old, new), ""))


@pytest.mark.parametrize("hz", [250, 4000])
def test_a_tone_is_drawn_at_its_level_and_at_its_height_on_a_logarithmic_axis(hz):
    column_db = spectrogram_db(as_audio(tone(hz, 1, amplitude=0.1)))[:, 400]
    # A tone between two bins reads up to 1.4 dB low.
    assert column_db.max() == pytest.approx(-20, abs=1.5)
    assert LOW_HZ * (RATE / 2 / LOW_HZ) ** (column_db.argmax() / len(column_db)) == pytest.approx(
        hz, rel=0.08
    )


@pytest.mark.parametrize(("hz", "wanted_db"), [(40, -5.6), (300, 0), (6000, 4)])
def test_loudness_is_weighted_as_in_bs_1770(hz, wanted_db):
    assert 10 * np.log10(_k_weighting(np.array(hz))) == pytest.approx(wanted_db, abs=0.3)


def test_bands_that_hold_nothing_are_not_drawn():
    profile = NoiseProfile(
        np.arange(5) * 1000.0, np.array([[[1e-9, 1e-9, 1e-10, 0, 1e-24]]]), np.zeros(1)
    )
    (line,) = noise_chart(profile)["lines"]
    assert [float(point.split(",")[1]) for point in line.split()] == pytest.approx(
        [25, 50], abs=0.1
    )
