import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from signals import RATE, as_audio, noise, tone
from sinemod import NoiseProfile
from sinemod_core import peaks, refine, stft


def middle(found):
    return found.take((found.time_s > 0.1) & (found.time_s < 0.2))


@given(
    rate=st.sampled_from([8000, 44100, 192_000]),
    hz=st.floats(300, 3500),
    phase=st.floats(-3, 3),
    amplitude=st.sampled_from([1e-5, 0.9]),
)
def test_a_tone_at_any_level_gives_one_exact_peak_a_frame(rate, hz, phase, amplitude):
    found = middle(peaks(stft(as_audio(tone(hz, 0.3, rate, amplitude, phase), rate))))
    assert len(found) == len(set(found.frame)) > 5
    np.testing.assert_allclose(found.frequency_hz, hz, atol=0.02)
    wanted = amplitude * np.exp(1j * (2 * np.pi * hz * found.time_s + phase))
    np.testing.assert_allclose(found.phasor[:, 0], wanted, rtol=2e-3)


@pytest.mark.parametrize(
    "window", ["hann", "hamming", "blackman", "blackman-harris", "kaiser", "rectangular"]
)
def test_side_lobes_are_rejected(window):
    found = middle(peaks(stft(as_audio(tone(2000.3, 0.3)), window=window), threshold_db=0))
    assert len(found)
    np.testing.assert_allclose(found.frequency_hz, 2000.3, atol=1)


def test_tones_at_the_wanted_resolution_are_told_apart():
    found = middle(peaks(stft(as_audio(tone(1000, 0.3) + tone(1040, 0.3)), resolution_hz=40)))
    np.testing.assert_allclose(found.frequency_hz.reshape(-1, 2).mean(axis=0), [1000, 1040], atol=1)


def test_a_chirp_is_measured_with_its_slope():
    found = middle(peaks(stft(as_audio(tone(lambda t: 1000 + 1500 * t, 0.3)))))
    np.testing.assert_allclose(found.frequency_hz, 1000 + 1500 * found.time_s, atol=0.3)
    np.testing.assert_allclose(found.slope_hz_s, 1500, rtol=0.3)
    np.testing.assert_allclose(found.amplitude, 0.3, rtol=0.03)


def test_channels_in_opposite_phase_share_their_peak():
    found = middle(peaks(stft(as_audio(np.c_[tone(700, 0.3), -0.5 * tone(700, 0.3)]))))
    assert len(found) > 5
    np.testing.assert_allclose(found.phasor[:, 1] / found.phasor[:, 0], -0.5, rtol=1e-4)


def test_a_noise_profile_sets_the_threshold():
    spectrum = stft(as_audio(tone(1000, 0.3, amplitude=0.02) + noise(4800, 0.01)))
    true = NoiseProfile(
        np.array([0, RATE / 2]), np.full((1, 1, 2), 0.01**2 / (RATE / 2)), np.zeros(1)
    )
    louder = NoiseProfile(true.frequency_hz, 1000 * true.density, true.start_s)
    found = middle(peaks(spectrum, true, threshold_db=12))
    assert len(found) > 5
    np.testing.assert_allclose(found.frequency_hz, 1000, atol=5)
    assert not len(peaks(spectrum, louder, threshold_db=12))


@pytest.mark.parametrize("hz", [40, RATE / 2 - 40])
def test_refine_parts_a_tone_from_its_mirror_image(hz):
    spectrum = stft(as_audio(tone(hz, 0.6)))
    rough = peaks(spectrum)
    rough = rough.take((np.abs(rough.time_s - 0.3) < 0.1) & (rough.amplitude > 0.1))
    assert np.abs(rough.frequency_hz - hz).max() > 0.1
    np.testing.assert_allclose(refine(rough, spectrum, rounds=20).frequency_hz, hz, atol=0.01)
