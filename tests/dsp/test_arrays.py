"""The fast loops, against SciPy, librosa and the slow way."""

from dataclasses import replace

import librosa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from signals import as_audio, harmonics, level_db, noise, snr_db, tone, vibrato
from sinemod import FrameGrid, Frames, Partials, dsp


@given(st.integers(1, 40), st.sampled_from([1, 3, 9, 17]), st.integers(1, 4), st.integers(0, 1))
def test_a_running_median_is_scipys(length, count, stride, axis):
    # With ties, and wider than a strip.
    cells = np.moveaxis(np.rint(noise((length, 300), 3)), 0, axis)
    footprint = np.expand_dims(np.arange((count - 1) * stride + 1) % stride == 0, 1 - axis)
    expected = ndimage.median_filter(cells, footprint=footprint, mode="mirror")
    np.testing.assert_array_equal(
        dsp.running_median(cells, count, stride=stride, axis=axis), expected
    )


@given(st.integers(1, 10**7))
def test_a_fast_size_is_scipys(least):
    assert dsp.fast_size(least) == 2 * fft.next_fast_len(-(-least // 2), real=True)


def test_burgs_filter_is_librosas_and_continues_a_chord():
    samples = harmonics(220, 0.2) + noise(3200, 1e-4)
    np.testing.assert_allclose(dsp.burg(samples, 20), librosa.lpc(samples, order=20), atol=1e-6)
    assert snr_db(samples[3000:], dsp.predict(samples[:3000], 200)) > 40


@pytest.mark.parametrize(
    ("length", "hop", "size", "factor"), [(901, 300, 1200, 3), (900, 100, 1000, 2), (99, 7, 128, 1)]
)
def test_decimation_leaves_the_wanted_bins_as_they_were(length, hop, size, factor):
    samples = noise((20_000, 2), 0.3)
    centres = range(1001, 18_000, hop)
    bandwidth = 0.25
    whole, low = (
        np.concatenate([*dsp.spectra(samples, np.hanning(length), centres, size, bandwidth=share)])
        for share in (1, bandwidth)
    )
    wanted = slice(int(bandwidth * size / 2) + 1)
    assert low.shape[2] == size // factor // 2 + 1
    assert level_db(np.abs(low[:, :, wanted] - whole[:, :, wanted])) < level_db(np.abs(whole)) - 70


@pytest.mark.parametrize("start", [0, 12_345])
def test_frames_without_treble_give_back_the_bass_alone(start):
    bass = tone(1000, 1, 48_000)
    treble = tone(13_000, 1, 48_000)
    audio = as_audio(np.r_[np.zeros(start), bass + treble], 48_000).crop(start, start + 48_000)
    frames = Frames.of(audio, window_s=0.05, max_hz=4000)
    assert snr_db(bass[3000:-3000], frames.to_audio(frames.values).samples[3000:-3000, 0]) > 80


@pytest.mark.parametrize("start", [0, 1001])
def test_partials_without_treble_are_the_same_at_a_lower_rate(start):
    grid = FrameGrid(48_000, 960, 3841, start, 48_000)
    frame = np.array(grid.frames)[3:-3]
    hz = vibrato(3000)(frame / 50)
    phasor = np.exp(1j * frame**2)[:, None] * [[1, 0.5j]]
    partials = Partials(grid, frame, hz, None, phasor, 0 * frame)
    # So that its random phases are kept.
    partials = replace(partials, measured_hz=partials.frequency_hz)
    exact = dsp.oscillate(
        frame * 960 - start, hz / 48_000, phasor, partials.successors(), 960, 48_000 - start
    )
    # More would mean that it took the slow way.
    assert 75 < snr_db(exact, partials.to_audio().samples) < 120
