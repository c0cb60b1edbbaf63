"""Plain stand-ins for the built-in framing, peak picker and tracker work with every later stage."""

from dataclasses import replace

import numpy as np
import pytest

import sinemod
from signals import (
    RATE,
    chords,
    harmonics,
    level_db,
    noise,
    snr_db,
    sung,
    times,
    tone,
    tune,
    vibrato,
)
from sinemod import Audio, Partials, Peaks, Spectrogram, stage
from sinemod_core.peaks import peaks as built_in_peaks
from sinemod_core.track import track

VOICE = sung(4)
BAND = chords(4)


@stage(context_s=0.1)
def single_precision(audio: Audio) -> Spectrogram:
    return Spectrogram(audio, np.hanning(641).astype(np.float32), 160, 2048)


@stage
def slopeless(spectrum: Spectrogram) -> Peaks:
    return replace(built_in_peaks(spectrum), slope_hz_s=None)


@stage
def from_zero(peaks: Peaks) -> Partials:
    track = np.unique(np.rint(peaks.frequency_hz / 100), return_inverse=True)[1]
    return Partials(peaks.grid, peaks.frame, peaks.frequency_hz, None, peaks.phasor, track)


@stage
def no_tracks(peaks: Peaks) -> Partials:
    return from_zero(peaks).take(slice(0))


@stage
def shuffled(peaks: Peaks) -> Partials:
    """Every point stays as it is. Only the ids change places within each frame."""
    partials = track(peaks)
    order = np.lexsort((np.random.default_rng(0).random(len(partials)), partials.frame))
    return replace(partials, track=partials.track[order])


def run(name, samples, settings, **options):
    plugins = [single_precision, slopeless, from_zero, no_tracks, shuffled]
    return sinemod.run(name, samples, sample_rate=RATE, params=settings, plugins=plugins, **options)


def test_a_float32_window():
    assert snr_db(BAND, run("resynth", BAND, {"spectrum.stage": "single_precision"})["sines"]) > 15


def test_slopes_come_from_the_neighbouring_frames():
    chirp = tone(lambda t: 1000 + 500 * t, 1)
    found = run("resynth", chirp, {"peaks.stage": "slopeless"}, keep=["peaks"])["peaks"]
    assert not found.slope_hz_s.any()
    assert np.median(found.with_slopes().slope_hz_s[found.amplitude > 0.2]) == pytest.approx(
        500, rel=0.02
    )


@pytest.mark.parametrize(("tracker", "least_db"), [("track", 18), ("from_zero", 7)])
def test_a_singer_is_found_without_slopes_and_an_instrument_is_not(tracker, least_db):
    settings = {
        "peaks.stage": "slopeless",
        "melody.peaks.stage": "slopeless",
        "partials.stage": tracker,
    }
    assert snr_db(VOICE, run("vocal-split", VOICE + BAND, settings)["vocals"]) > least_db
    assert level_db(run("vocal-split", BAND, settings)["vocals"]) < level_db(BAND) - 30


@pytest.mark.parametrize("segment_s", [0.7, 2])
def test_ids_from_zero_name_one_tone_each_across_segments(segment_s):
    time_s = times(12)
    tones = sum(
        tone(300 * k, 12) * np.sin(np.pi * ((time_s - 2 * k + 2) / 3.5).clip(0, 1))
        for k in range(1, 6)
    )
    settings = {"partials.stage": "from_zero", "peaks.range_db": 20}
    found = run("resynth", tones, settings, keep=["partials"], segment_s=segment_s)["partials"]
    found = found.take(found.amplitude > 0.01)
    pairs = np.unique(
        np.c_[found.track, np.rint(found.frequency_hz / 100)].astype(np.int64), axis=0
    )
    assert sorted(pairs[:, 1]) == [3, 6, 9, 12, 15]
    assert len(set(pairs[:, 0])) == 5


def test_transcription_needs_the_identities_of_the_tracks():
    def right_notes(settings):
        found = run("transcribe", tune(6) + chords(6) / 2, settings)["notes"]
        played = zip(np.arange(12) / 2, np.random.default_rng(0).integers(52, 70, 12), strict=True)
        return sum(
            any((abs(found.onset_s - at_s) < 0.05) & (found.midi_pitch == key))
            for at_s, key in played
        )

    assert right_notes({}) >= 10
    assert right_notes({"partials.stage": "shuffled"}) <= 5


def test_the_recipes_depend_on_their_partials():
    settings = {"partials.stage": "no_tracks"}
    song = VOICE + BAND
    assert not run("melody", song, settings)["pitch"].frequency_hz.any()
    assert level_db(run("separate", song, settings)["source1"]) < -100
    with_tracks, without = (run("vocal-split", song, s)["vocals"] for s in ({}, settings))
    assert snr_db(with_tracks, without) < 30
    assert snr_db(VOICE, without) > 1  # the residual's model alone finds only some of the voice


@pytest.mark.parametrize("stored", [False, True])
def test_a_long_hop_leaves_no_seams(stored):
    steps = {
        "spectrum": {"stage": "stft", "audio": "input", "window_ms": 1200, "overlap": 1},
        "peaks": {"stage": "peaks", "spectrum": "spectrum", "range_db": 30},
        "partials": {"stage": "track", "peaks": "peaks"},
        "pitch": {"stage": "melody", "partials": "partials"},
        "later": {"stage": "label", "partials": "partials", "pitch": "pitch"},
        "sines": {"stage": "synthesize", "partials": "later" if stored else "partials"},
    }
    recipe = {"version": 1, "steps": steps, "outputs": {"sines": "sines"}}
    samples = harmonics(vibrato(200, 0.001, 0.1), 30)
    whole, cut = (
        run(recipe, samples + noise(30 * RATE, 1e-4), {}, segment_s=s)["sines"] for s in (60, 3.1)
    )
    assert snr_db(whole, cut) > 80
