"""The tables and examples of J. O. Smith's "Spectrum Analysis of Sinusoids", from our own code."""

import numpy as np
import pytest
from scipy import signal

from signals import as_audio
from sinemod import Spectrogram, dsp
from sinemod.dsp import Window
from sinemod_core.peaks import peaks
from sinemod_core.stft import stft


@pytest.mark.parametrize(
    ("window", "bins", "side_lobe_db"),
    [
        (Window("rectangular"), 2, -13.3),
        (Window("hann"), 4, -31.5),
        (Window("hamming"), 4, -42.7),
        (Window("hamming", 0.5), 4, -31.5),
        (Window("blackman"), 6, -58.1),
        (Window("blackman-harris"), 8, -92.0),
        (Window("kaiser", 8), 2 * np.hypot(1, 8 / np.pi), -58.7),
        (Window("chebyshev", 80), 2 * np.hypot(np.arccosh(1e4) / np.pi, 0.5), -80),
    ],
)
def test_main_lobe_widths_and_side_lobe_levels(window, bins, side_lobe_db):
    assert window.main_lobe_bins == pytest.approx(bins, abs=0.02)
    assert window.side_lobe_db == pytest.approx(side_lobe_db, abs=0.1)


def test_windows_against_scipy_and_their_definitions():
    np.testing.assert_allclose(Window("gaussian", 4).samples(64), signal.windows.gaussian(64, 8))
    response = np.abs(np.fft.rfft(Window("hann-poisson", 2.5).samples(101), 4096))[:400]
    assert (np.diff(response) < 0).all()  # it has no side lobes


# For 1 % and 0.1 % of a bin, then for 1 Hz with one period of 1000, 500, 250, 125 and 62.5 Hz.
PADDING = {
    "rectangular": [2.1, 4.1, 4.1, 3.3, 2.6, 2.1, 1.7],
    "hamming": [1.2, 2.4, 2.4, 1.9, 1.5, 1.2, 1],
    "hann": [1.2, 2.4, 2.4, 1.9, 1.5, 1.2, 1],
    "blackman": [1.0, 1.8, 1.8, 1.5, 1.2, 1, 1],
}


@pytest.mark.parametrize("name", PADDING)
def test_both_zero_padding_tables(name):
    percents = [1, 0.1, *(100 * dsp.audible_bias_hz(hz) / hz for hz in (1000, 500, 250, 125, 62.5))]
    factors = [dsp.zero_padding(Window(name), bias_percent=percent) for percent in percents]
    np.testing.assert_allclose(factors, PADDING[name], atol=0.1)


def test_window_lengths_by_both_rules():
    assert dsp.window_length(Window("blackman"), 100, 48_000) == 6 * 480
    assert dsp.window_length(Window("rectangular"), 100, 48_000, rule="sharp") == 692
    assert Window("blackman").resolving_bins == pytest.approx(3.03, abs=0.01)


@pytest.mark.parametrize("floor_db", [-10, -30, -50, -75, -120])
def test_the_window_for_a_floor_is_low_enough_and_hardly_lower(floor_db):
    assert floor_db - 15 < dsp.window_for_floor(floor_db).side_lobe_db <= floor_db


def two_cosine_peaks(length, first):
    """Where the `peaks` stage finds two cosines under a rectangular window.

    The frequencies are scaled so that the true ones are 0 and 1.
    """
    n = np.arange(length + 1)
    hop = length // 2
    audio = as_audio(first(np.pi / 2 * n) + np.cos((np.pi / 2 + 2 * np.pi / 40) * n), 4000)
    found = peaks(
        Spectrogram(audio, np.r_[np.ones(length), 0], hop, 16 * length),
        threshold_db=-20,
        range_db=4.4,
    )
    return found.frequency_hz[found.frame == 1] / 100 - 10


def test_two_cosines_in_phase():
    assert len(two_cosine_peaks(20, np.cos)) == 1
    np.testing.assert_allclose(two_cosine_peaks(80, np.cos), [0, 1], atol=0.1)


def test_two_cosines_in_quadrature():
    seemingly = two_cosine_peaks(20, np.sin)
    assert len(seemingly) == 2
    assert np.abs(seemingly - [0, 1]).min() > 0.5
    np.testing.assert_allclose(two_cosine_peaks(80, np.sin), [0, 1], atol=0.1)


@pytest.mark.parametrize("first", [np.cos, np.sin])
def test_least_squares_resolves_what_no_peak_can(first):
    n = np.arange(20)
    found = dsp.refine_sinusoids(
        first(np.pi / 2 * n) + np.cos((np.pi / 2 + 2 * np.pi / 40) * n), 40, [9.7, 11.4]
    )
    np.testing.assert_allclose([found.frequency_hz, found.amplitude], [[10, 11], [1, 1]], atol=1e-5)


@pytest.mark.parametrize(("resolution_hz", "window"), [(60, "hann"), (45, "blackman")])
def test_the_stft_stage_follows_the_plan(resolution_hz, window):
    spectrum = stft(as_audio(np.zeros(9), 44_100), resolution_hz=resolution_hz, window=window)
    plan = dsp.plan(resolution_hz, 44_100, window=Window(window))
    assert len(spectrum.window) == pytest.approx(plan.length, abs=2)
    assert spectrum.fft_size == plan.fft_size


def test_the_plan_command(cli):
    assert "5665 samples" in cli("plan", "--resolution-hz", 20, "--rate", 48000).stdout
    assert (
        "blackman-harris"
        in cli("plan", "--resolution-hz", 20, "--rate", 48000, "--window", "blackman-harris").stdout
    )
    assert cli("plan", "--resolution-hz", 20, "--rate", 48000, "--window", "square").exit_code == 2
