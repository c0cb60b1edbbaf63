import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import sinemod
from signals import RATE, as_audio, harmonics, level_db, noise, snr_db, times, tone, vibrato
from sinemod_core import peaks, stft, track
from sinemod_core.linking import link


def partials_of(samples, **options):
    found = track(peaks(stft(as_audio(samples))), **options)
    return found.take(found.amplitude > 0.01)


def track_at(partials, time_s, hz):
    return partials.track[
        np.argmin(np.abs(partials.time_s - time_s) * 1e4 + np.abs(partials.frequency_hz - hz))
    ]


def test_vibrato_keeps_one_track_for_each_harmonic():
    assert len(set(partials_of(harmonics(vibrato(400, 0.04), 2)).track)) == 8


def test_crossing_glides_keep_their_identities():
    partials = partials_of(
        tone(lambda t: 500 + 2000 * t, 1) + tone(lambda t: 2500 - 2000 * t, 1), max_gap_ms=60
    )
    assert track_at(partials, 0.2, 900) == track_at(partials, 0.8, 2100)
    assert (
        track_at(partials, 0.2, 2100)
        == track_at(partials, 0.8, 900)
        != track_at(partials, 0.2, 900)
    )


@pytest.mark.parametrize(("max_gap_ms", "same"), [(150, True), (20, False)])
def test_a_gap_is_bridged_only_if_short(max_gap_ms, same):
    envelope = np.clip((np.abs(times(1) - 0.5) - 0.04) / 0.03, 0, 1)
    partials = partials_of(tone(1000, 1) * envelope, max_gap_ms=max_gap_ms)
    assert (track_at(partials, 0.2, 1000) == track_at(partials, 0.8, 1000)) == same


@given(rows=st.integers(1, 7), columns=st.integers(1, 7), seed=st.integers(0, 1000))
def test_the_assignment_is_optimal(rows, columns, seed):
    rng = np.random.default_rng(seed)
    hz = np.r_[np.sort(rng.uniform(0, 40, rows)), np.sort(rng.uniform(0, 40, columns))]
    level = rng.uniform(0, 2, len(hz))
    birth = link(np.array([0, rows, len(hz)]), hz, np.zeros(len(hz)), level, 10.0, 0.0, 0)

    surprise = ((hz[:rows, None] - hz[rows:]) / 10) ** 2 + (
        (level[:rows, None] - level[rows:]) / 3
    ) ** 2
    costs = np.minimum(surprise - 1, 0)
    pairs = [(row, column) for column, row in enumerate(birth[rows:]) if row < rows]
    assert len({row for row, _ in pairs}) == len(pairs)
    assert sum(costs[pair] for pair in pairs) == pytest.approx(
        costs[linear_sum_assignment(costs)].sum()
    )


@pytest.mark.parametrize("rate", [8000, 44100, 192_000])
def test_resynthesis_matches_the_waveform_to_its_very_ends(rate):
    samples = np.outer(harmonics(vibrato(330, 0.01), 1, rate), (1, -0.5))
    sines = sinemod.run("resynth", samples, sample_rate=rate)["sines"]
    assert snr_db(samples, sines) > 35
    assert np.abs(samples - sines).max() < 0.2 * np.abs(samples).max()


def test_noise_is_left_to_the_residual():
    samples = noise(2 * RATE, 0.1)
    assert (
        level_db(sinemod.run("resynth", samples, sample_rate=RATE)["sines"]) < level_db(samples) - 6
    )


def test_tracks_in_dense_sound_forget_where_the_segment_began():
    settings = {"spectrum.overlap": 8, "peaks.threshold_db": -20, "partials.min_duration_ms": 25}
    whole, cut = (
        sinemod.run(
            "resynth",
            noise(3 * RATE),
            sample_rate=RATE,
            params=settings,
            keep=["steady"],
            segment_s=length,
        )
        for length in (9, 1)
    )
    assert snr_db(whole["steady"], cut["steady"]) > 60


def test_a_live_track_goes_before_a_waiting_one_that_is_a_little_nearer():
    hz = np.array([100.0, 109.0, 109.0, 104.3])  # the first track misses the second frame
    birth = link(np.array([0, 2, 3, 4]), hz, np.zeros(4), np.zeros(4), 10.0, 0.0, 2)
    assert birth.tolist() == [0, 1, 1, 1]
