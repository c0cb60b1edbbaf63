"""What a run leaves undone to be quick must change nothing in its result."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, noise, tune
from sinemod import Audio, Span, stage
from sinemod.io.scratch import Store


@pytest.mark.parametrize("clips_at_s", [None, 0.5, 4.5, 7.9])
def test_sound_is_written_as_it_is_made_unless_it_must_be_lowered(
    recipe, tmp_path, monkeypatch, recwarn, clips_at_s
):
    samples = tune(8) / 4
    stored = []
    append = Store.append
    if clips_at_s:
        samples[round(clips_at_s * RATE)] = 0.75
    soundfile.write(tmp_path / "a.wav", samples, RATE, "PCM_16")
    monkeypatch.setattr(
        Store, "append", lambda *arguments: (stored.append(arguments[2]), append(*arguments))
    )
    out = sinemod.run(
        recipe(a="stage: mix, first: input, second: input"),
        tmp_path / "a.wav",
        out=tmp_path,
        segment_s=1,
    )
    gain = 32767 / 32768 / 0.75 if clips_at_s else 2
    np.testing.assert_allclose(
        soundfile.read(out["out"])[0], gain * soundfile.read(tmp_path / "a.wav")[0], atol=2**-16
    )
    assert (len(stored), len(recwarn)) == ((8, 1) if clips_at_s else (0, 0))


def test_each_step_sees_the_context_that_it_and_those_after_it_need(recipe):
    seen_s = {}

    @stage(context_s=lambda needs_s, other: needs_s + 2 * other)
    def look(audio: Audio, span: Span, other: Audio | None = None, *, needs_s: float) -> Audio:
        seen_s[needs_s] = max(seen_s.get(needs_s, 0), (span.start - audio.start) / audio.rate)
        return audio

    steps = {
        "a": "audio: input, needs_s: 4",
        "b": "audio: a, other: input, needs_s: 1",
        "c": "audio: b, needs_s: 0.5",
    }
    path = recipe(**{name: f"stage: look, {text}" for name, text in steps.items()})
    sinemod.run(path, noise(30_000), sample_rate=1000, plugins=[look], segment_s=10)
    assert seen_s == {4: 7.5, 1: 3.75, 0.5: 0.75}  # with a quarter of a second to spare


def test_a_value_that_cannot_be_cut_lines_up_with_the_audio_beside_it(recipe):
    class Loudness:
        def __init__(self, values):
            self.values = values

    @stage(context_s=3)
    def measure(audio: Audio) -> Loudness:
        return Loudness(np.abs(audio.samples))

    @stage
    def square(audio: Audio, loudness: Loudness) -> Audio:
        return audio.with_samples(audio.samples * loudness.values)

    path = recipe(a="stage: measure, audio: input", b="stage: square, audio: input, loudness: a")
    samples = noise(20_000)
    result = sinemod.run(path, samples, sample_rate=1000, plugins=[measure, square], segment_s=4)
    np.testing.assert_array_equal(result["out"], samples * np.abs(samples))


def test_a_clean_recording_is_restored_without_the_slow_imports(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[tune(4), tune(4)] + noise((4 * RATE, 2)), RATE)
    sinemod.run("restore", tmp_path / "a.wav")  # so that nothing is left to compile
    command = [sys.executable, "-X", "importtime", "-m", "sinemod", "run", "restore", "a.wav"]
    imported = {
        line.split()[-1]
        for line in subprocess.check_output(
            command, cwd=tmp_path, stderr=subprocess.STDOUT
        ).splitlines()
    }
    assert b"numpy" in imported
    assert not imported & {
        b"scipy.fft",
        b"scipy.linalg",
        b"librosa",
        b"matplotlib",
        b"av",
        b"numba.np.arraymath",
    }
