"""A stage that returns an unsound value is named, with the field, before the next stage runs."""

from dataclasses import replace

import numpy as np
import pytest

import sinemod
from signals import RATE, chords, sung
from sinemod import Audio, Groups, Notes, Partials, Peaks, Pitch, Spectrogram, stage

STEPS = {
    "Spectrogram": {"stage": "stft", "audio": "input"},
    "Peaks": {"stage": "peaks", "spectrum": "Spectrogram"},
    "Partials": {"stage": "track", "peaks": "Peaks"},
    "Pitch": {"stage": "melody", "partials": "Partials"},
    "Notes": {"stage": "notes", "peaks": "Partials"},
    "Groups": {"stage": "group", "partials": "Partials", "pitch": "Pitch"},
    "Audio": {"stage": "synthesize", "groups": "Groups"},
}


def changed(name, change):
    return lambda value: replace(value, **{name: change(getattr(value, name))})


def lead(change):
    return lambda groups: Groups((groups.members[0], change(groups.members[1])))


@pytest.mark.parametrize(
    ("kind", "spoil", "message"),
    [
        (Audio, changed("samples", lambda x: x * np.nan), "samples is not finite"),
        (Audio, changed("samples", np.ravel), r"not shaped \(samples, channels\)"),
        (Audio, changed("rate", lambda rate: rate // 2), "place, length or rate"),
        (Spectrogram, changed("hop", float), "hop is .*not a whole number"),
        (Spectrogram, changed("fft_size", lambda size: 16), "fft_size is 16"),
        (Peaks, changed("frequency_hz", lambda x: x[:-1]), "frequency_hz is shaped"),
        (Peaks, changed("frequency_hz", list), "frequency_hz is list"),
        (Peaks, changed("frequency_hz", np.negative), "not above 0"),
        (Peaks, changed("frequency_hz", lambda x: 9000 - x), "not in order of frequency_hz"),
        (Peaks, changed("phasor", np.ravel), "phasor is shaped"),
        (Peaks, changed("slope_hz_s", lambda x: x + np.inf), "slope_hz_s is not finite"),
        (Peaks, changed("frame", lambda x: x * 1.0), "frame holds float64"),
        (Peaks, changed("frame", lambda x: x + 9), "the grid's frames"),
        (
            Peaks,
            changed("grid", lambda grid: replace(grid, stop=grid.stop * 2)),
            "use the input's grid",
        ),
        (Peaks, changed("grid", lambda grid: replace(grid, hop=grid.hop // 2)), "hop has changed"),
        (
            Partials,
            lambda partials: partials.take(np.argsort(partials.track)),
            "not in order of frame",
        ),
        (Partials, changed("track", lambda x: x[1:]), "track is shaped"),
        (Pitch, changed("time_s", np.flip), "time_s is not in order"),
        (Pitch, changed("frequency_hz", lambda x: x * np.nan), "frequency_hz is not finite"),
        (Notes, changed("offset_s", lambda x: x - 9), "before its onset_s"),
        (Notes, changed("midi_pitch", lambda x: x + 100), "outside 0 to 127"),
        (Groups, lead(changed("id", lambda _: 0)), "two groups have one id"),
        (Groups, lead(changed("audio", lambda audio: audio.crop(0, 99))), "in group 1, the place"),
        (Groups, lead(changed("coverage", lambda x: x[1:])), "in group 1, coverage is shaped"),
    ],
)
def test_the_faulty_stage_and_field_are_named(kind, spoil, message):
    @stage
    def mine(value: kind) -> kind:
        return spoil(value)

    recipe = {
        "version": 1,
        "steps": STEPS | {"bad": {"stage": "mine", "value": kind.__name__}},
        "outputs": {"a": "input"},
    }
    with pytest.raises(
        sinemod.PluginError,
        match=f"step 'bad' .stage 'mine' of plugin .*{kind.__name__}: .*{message}",
    ):
        sinemod.run(recipe, sung(2) + chords(2), sample_rate=RATE, plugins=[mine], keep=["bad"])


def test_peaks_that_are_heard_have_the_channels_of_their_spectrum():
    @stage
    def mono(spectrum: Spectrogram) -> Peaks:
        return Peaks(
            spectrum.grid, np.zeros(1, int), np.full(1, 99.0), None, np.ones((1, 1), complex)
        )

    with pytest.raises(
        sinemod.PluginError, match="phasor is shaped for 1 channels, but the input has 2"
    ):
        sinemod.run(
            "resynth",
            np.zeros((900, 2)),
            sample_rate=RATE,
            params={"peaks.stage": "mono"},
            plugins=[mono],
        )
    sinemod.run(
        "transcribe",
        np.zeros((900, 2)),
        sample_rate=RATE,
        params={"peaks.stage": "mono"},
        plugins=[mono],
    )
