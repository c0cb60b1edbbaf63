import json

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from benchmarks import estimators
from signals import RATE, noise, tone
from sinemod import dsp


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@given(
    hz=st.floats(500, 7000),
    phase=st.floats(-3, 3),
    kind=st.sampled_from(["linear", "quadratic", "complex"]),
)
def test_qifft(hz, phase, kind):
    np.testing.assert_allclose(
        dsp.qifft(tone(hz, 0.05, phase=phase), RATE, phase=kind), [hz, 0.3, phase], atol=0.01
    )


@given(hz=st.sampled_from([3.0, 11.0, 4000.0, 7992.0]), phase=st.floats(-3, 3))
def test_least_squares_is_exact_near_0_hz_and_nyquist(hz, phase):
    samples = tone(hz, 0.05, phase=phase) + tone(7960, 0.05, amplitude=0.1)
    found = dsp.fit_sinusoids(samples, RATE, [hz, 7960])
    own = found.frequency_hz == hz
    np.testing.assert_allclose(
        [found.amplitude[own], found.phase_rad[own]], [[0.3], [phase]], atol=1e-7
    )
    assert dsp.fit_amplitudes(samples, RATE, [hz, 7960], [phase, 0]).amplitude[
        own
    ] == pytest.approx(0.3)


def test_a_sinusoid_at_0_hz_is_the_mean():
    assert dsp.fit_sinusoids(np.full(50, 0.25), RATE, [0]).amplitude == pytest.approx(0.25)


def test_standard_errors_are_the_cramer_rao_bound():
    found = dsp.ml_frequency(tone(3000.5, 0.25) + noise(4000), RATE)
    errors = np.r_[found.frequency_std_hz, found.amplitude_std, found.phase_std_rad]
    np.testing.assert_allclose(errors, dsp.cramer_rao(4000, RATE, 0.3, 0.01), rtol=0.03)


@pytest.mark.parametrize("snr_db", [0, 60])
@pytest.mark.parametrize(
    ("estimator", "limit"), [(estimators.ml_error, 1.15), (estimators.peaks_error, 2.5)]
)
def test_frequency_errors_are_near_the_bound(rng, estimator, limit, snr_db):
    error, bound = estimator(rng, snr_db, 150)
    assert 0.85 * bound < error < limit * bound


def test_two_tones_half_a_bin_apart(rng):
    assert estimators.resolved(rng, 20) >= 0.95


@pytest.mark.parametrize("slope", [0, 1])
def test_noise_holds_no_sinusoids(rng, slope):
    assert estimators.silent(rng, slope, 60) >= 0.95


def test_intervals_cover_the_truth(rng):
    assert 0.9 < estimators.coverage(rng, 100).mean() < 0.99


def test_whitening_finds_a_faint_tone_beside_loud_rumble():
    rumble = signal.lfilter([1], [1, -0.95], noise(4000, 0.05))
    assert dsp.find_sinusoids(
        rumble + tone(6000, 0.25, amplitude=0.008), RATE
    ).frequency_hz == pytest.approx([6000], abs=2)
    white = dsp.whiten(rumble)
    assert white.std() == pytest.approx(1, abs=0.05)
    assert abs(np.corrcoef(white[1:], white[:-1])[0, 1]) < 0.05


@pytest.mark.parametrize("samples", [[1, 2], np.zeros((9, 2)), [0, 1, np.nan, 2]])
def test_unusable_samples_are_refused(samples):
    with pytest.raises(ValueError, match="one channel"):
        dsp.find_sinusoids(samples, RATE)


def test_measure_reports_a_stiff_string(cli):
    hz = [k * 220 * np.sqrt(1 + 4e-4 * k * k) for k in range(1, 9)]
    soundfile.write(
        "a.wav",
        sum(tone(f, 1, amplitude=0.1, phase=0.5) for f in hz) + noise(RATE, 0.001),
        RATE,
        "FLOAT",
    )
    report = json.loads(
        cli(
            "measure", "a.wav", "--start", 0.25, "--duration", 0.5, "--json", "--plot", "a.png"
        ).stdout
    )
    table = np.array([list(row.values()) for row in report["sinusoids"]])
    np.testing.assert_allclose(table[:, 0], hz, atol=0.01)
    np.testing.assert_allclose(
        np.exp(1j * table[:, 3]), np.exp(1j * (0.5 + np.pi / 2 * np.array(hz))), atol=0.01
    )
    assert report["f0_hz"] == pytest.approx(220, abs=0.01)
    assert report["inharmonicity"] == pytest.approx(4e-4, rel=0.02)
    assert "exists" in cli("measure", "a.wav", "--plot", "a.png").stderr


@pytest.mark.parametrize(
    ("samples", "count"), [(np.zeros(RATE), 0), (noise(RATE) + 0.3, 0), (tone(1000, 1), 1)]
)
def test_measure_gives_null_for_what_does_not_apply(cli, samples, count):
    soundfile.write("a.wav", samples, RATE, "FLOAT")
    report = json.loads(cli("measure", "a.wav", "--json").stdout)
    assert len(report["sinusoids"]) == count
    assert report["f0_hz"] is None
    assert report["inharmonicity"] is None
    assert cli("measure", "a.wav", "--start", "1:30").exit_code == 1
