import numpy as np
import pytest

import sinemod
from signals import noise


@pytest.mark.parametrize("name", ["denoise", "resynth"])
@pytest.mark.parametrize("shape", [(0,), (0, 2), (1,), (30, 2), (900, 1), (9000, 5)])
@pytest.mark.parametrize("level", [0, 0.1])
def test_any_length_is_valid_and_the_outputs_add_up_to_the_input(name, shape, level):
    samples = noise(shape, level)
    first, second = sinemod.run(name, samples, sample_rate=8000).values()
    assert first.shape == second.shape == shape
    np.testing.assert_allclose(first + second, samples, atol=1e-6)


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [
        (np.zeros((2, 8000)), 8000, r"looks like \(channels, samples\)"),
        (np.zeros((4, 4, 4)), 8000, "shaped"),
        (np.zeros(9, complex), 8000, "complex"),
        (np.zeros(9), None, "needs sample_rate"),
        (np.zeros(9), 44.1, "whole number"),
        (np.zeros(9), 44, "outside"),
        ("tape.wav", 8000, "a file has its own"),
    ],
)
def test_a_wrong_source_is_explained(samples, rate, message):
    with pytest.raises(sinemod.SinemodError, match=message):
        sinemod.run("denoise", samples, sample_rate=rate)


def test_integers_are_scaled_to_full_scale():
    result = sinemod.run("denoise", np.array([-32768, 16384], np.int16), sample_rate=8000)
    assert result["restored"].tolist() == [-1, 0.5]


def test_invalid_samples_are_reported_and_do_not_spread():
    samples = noise(16000)
    samples[[4000, 12000]] = np.nan, np.inf
    with pytest.warns(sinemod.SinemodWarning, match=r"at 0\.50, 1\.50 s"):
        restored = sinemod.run("denoise", samples, sample_rate=8000)["restored"]
    assert np.isfinite(restored).all()
    assert np.isnan(samples[4000])
