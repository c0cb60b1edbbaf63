"""Stretches that are much quieter or duller than the rest of their recording.

Each gets one correction from end to end, so nothing pumps. That is let go in its pauses, and
wherever it would make a moment louder than the rest ever is, as when the near speaker puts in a
word.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import Audio, Fault, Faults, Frames, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_finish.bands import CONTEXT_S, EDGES_HZ, WINDOW_S, Levels, Votes, decibels, floor_of
from sinemod_finish.phrases import Phrase, phrases_of, stretches, syllable_quantile

Switch = bool | Literal["auto"]
QUIET = "quiet stretch"
MUFFLED = "muffled stretch"
_BODY = slice(0, 4)  # the bands up to 1 kHz
_PRESENCE = slice(6, 10)  # the bands from 2 to 8 kHz
_BRIGHTENED_ABOVE_HZ = 700  # bands that end below this are never raised
_BREATH_DB = 30.0  # a phrase that is this far below the loud syllables is only breath
# One speaker's own sentences differ by less than these.
_LEAST_QUIET_DB = 7.0
_LEAST_MUFFLED_DB = 9.0
_CLEAR_WITHIN_DB = 4  # phrases this near the usual brightness are the model for the muffled ones
# The costs of beginning a new stretch, as `stretches` takes them. They are set by trial, between
# missing a short stretch and cutting up one speaker.
_LEVEL_CHANGE_COST = 25
_TONE_CHANGE_COST = 45
# The fewest syllables in a stretch, so that no breath or rustle is a speaker.
_FEWEST_QUIET_SYLLABLES = 5
_FEWEST_MUFFLED_SYLLABLES = 10
_MOST_GAIN_DB = 24.0
_ABOVE_NOISE_DB = 6.0  # that the programme must stay in a band whose noise is raised
_BRIDGED_FRAMES = 25  # the longest pause through which a gain holds
_RAMP_FRAMES = 11  # in which a gain changes
_NEPERS_PER_DB = np.log(10) / 20


class Gain(NamedTuple):
    """The gain that mends one stretch, at each of its frames."""

    time_s: Array
    db: Array
    """Shaped (frames,), or (frames, bands)."""


def _combine(blocks: Sequence[Levels], *, level: Switch = "auto", tone: Switch = "auto") -> Faults:
    """List the quiet and the muffled stretches of the whole recording."""
    levels = Levels.joined(blocks)
    if len(levels.time_s) < _BRIDGED_FRAMES:
        return Faults((), [Search(QUIET, "off"), Search(MUFFLED, "off")])
    votes = Votes.of(levels)
    is_speech = votes.is_speech()
    level_db = decibels(levels.power[:, _BODY].sum(axis=1))

    # Unless the user asks for a repair, only spoken phrases are looked at.
    phrases = []
    spoken = []
    if is_speech or level is True or tone is True:
        phrases = _without_breaths(phrases_of(level_db, speech=is_speech), level_db)
    if is_speech:
        spoken = [phrase for phrase in phrases if not votes.music[phrase.peaks].any()]
    quiet = list(_quiet_stretches(levels, level_db, phrases if level is True else spoken))
    muffled = list(_muffled_stretches(levels, phrases if tone is True else spoken))

    repairs = [
        _Repair(QUIET, "level", "quieter", "Raised {}", level, quiet),
        _Repair(MUFFLED, "tone", "duller", "Brightened {}", tone, muffled),
    ]
    searches = [repair.search(is_speech) for repair in repairs]
    if automatic := [repair for repair in repairs if repair.switch == "auto"]:
        remark = _remark_on_auto(automatic, is_speech)
        searches.append(Search("speech" if is_speech else "music", "off", remark=remark))
    return Faults([*quiet, *muffled], searches)


class _Repair(NamedTuple):
    """One of the two repairs: the words for it, the user's switch, and the stretches it has."""

    kind: str
    quality: str
    """What it evens out: `level` or `tone`."""
    comparative: str
    mended: str
    switch: Switch
    rows: list[Fault]

    def search(self, is_speech: bool) -> Search:
        """Say whether the rows are to be mended, and word the finding."""
        is_on = self.switch is True or (self.switch == "auto" and is_speech)
        programme = "speech" if is_speech else "music"
        depth_db = max((row.size_db for row in self.rows), default=0)
        remark = ""
        if self.rows and not is_on:
            remark = f"The recipe finish evens that out, with even_{self.quality}=true."
        return Search(
            self.kind,
            "auto" if is_on else "off",
            what=f"{programme} that is up to {depth_db:.0f} dB {self.comparative} than the rest",
            mended=self.mended,
            remark=remark,
            figures={"depth_db": depth_db},
        )


def _remark_on_auto(repairs: Sequence[_Repair], is_speech: bool) -> str:
    """Say what was decided for the repairs that the user left on `auto`."""
    qualities = [repair.quality for repair in repairs]
    if not is_speech:
        names = " and ".join(qualities)
        return f"Took the recording for music, and so did not even out its {names}."
    if names := " and ".join(repair.quality for repair in repairs if repair.rows):
        return f"Took the recording for speech, and so evened out its {names}."
    names = " or ".join(qualities)
    return f"Took the recording for speech, and found no need to even out its {names}."


@survey(_combine, context_s=CONTEXT_S)
def find_uneven(audio: Audio, span: Span) -> Levels:
    """Find where a speaker is far from the microphone, or the sound is muffled, as by a dirty head.

    Args:
        level: Whether quiet stretches are to be raised: `true`, `false`, or `auto` for speech and
            not for music. In speech they are named in any case.
        tone: Whether muffled stretches are to be brightened, with the same choices as `level`.
    """
    return Levels.of(audio, span)


def _without_breaths(phrases: list[Phrase], level_db: Array) -> list[Phrase]:
    """Drop the phrases that are far fainter than the loud syllables."""
    if not phrases:
        return []
    least_db = np.quantile(level_db[_syllables(phrases)], 0.9) - _BREATH_DB
    return [phrase for phrase in phrases if np.median(level_db[phrase.peaks]) > least_db]


def _quiet_stretches(levels: Levels, level_db: Array, phrases: list[Phrase]) -> Iterator[Fault]:
    """Find the runs of phrases that lie far below the near speaker. `level_db` is the body's."""
    if not phrases:
        return
    phrase_db = np.array([np.quantile(level_db[phrase.peaks], 0.75) for phrase in phrases])
    parts, fit_db = stretches(phrase_db, phrases, _LEVEL_CHANGE_COST)
    near_speaker_db = syllable_quantile(fit_db, phrases, 0.85)
    # No frame is raised to more than 3 dB above the loudest syllables.
    headroom_db = np.quantile(level_db[_syllables(phrases)], 0.99) + 3 - level_db
    for part in parts:
        depth_db = near_speaker_db - fit_db[part.start]
        syllables = len(_syllables(phrases[part]))
        if depth_db >= _LEAST_QUIET_DB and syllables >= _FEWEST_QUIET_SYLLABLES:
            gain_db = np.array(min(depth_db, _MOST_GAIN_DB))
            gain = _gain_curve(levels.time_s, phrases[part], gain_db, headroom_db)
            yield _as_fault(QUIET, depth_db, gain)


def _muffled_stretches(levels: Levels, phrases: list[Phrase]) -> Iterator[Fault]:
    """Find the runs of phrases that have far less treble than is usual in the recording."""
    if not phrases:
        return
    parts, fit_db = stretches(_brightness_db(levels, phrases), phrases, _TONE_CHANGE_COST)
    usual_db = syllable_quantile(fit_db, phrases, 0.7)
    is_dull = fit_db <= usual_db - _LEAST_MUFFLED_DB
    if not is_dull.any():
        return
    bands_db = decibels(levels.power)
    noise_db = floor_of(bands_db)

    # The clear phrases give each band's usual and highest level, relative to the body.
    is_clear = fit_db > usual_db - _CLEAR_WITHIN_DB
    clear = _frames([phrases[index] for index in np.flatnonzero(is_clear)])
    target_db = _shape_db(levels.power[clear])
    highest_db = np.quantile(bands_db[clear], 0.995, axis=0) - _body_db(levels, clear)

    for part in parts:
        if not is_dull[part.start] or len(_syllables(phrases[part])) < _FEWEST_MUFFLED_SYLLABLES:
            continue
        frames = _frames(phrases[part])
        body_db = _body_db(levels, frames)
        loss_db = target_db - _shape_db(levels.power[frames])
        loss_db = np.where(EDGES_HZ[1:] > _BRIGHTENED_ABOVE_HZ, loss_db, 0)
        loss_db = np.maximum.accumulate(loss_db)  # muffling never lessens towards the treble
        allowed_db = body_db + target_db - np.median(noise_db[frames], axis=0) - _ABOVE_NOISE_DB
        gain_db = np.minimum(loss_db, allowed_db).clip(0, _MOST_GAIN_DB)
        headroom_db = body_db + highest_db - bands_db
        gain = _gain_curve(levels.time_s, phrases[part], gain_db, headroom_db)
        yield _as_fault(MUFFLED, usual_db - fit_db[part.start], gain)


def _brightness_db(levels: Levels, phrases: list[Phrase]) -> Array:
    """Return each phrase's treble over its body: the mean of that in its vowels and in all of it.

    A dark voice has dull vowels, but a dirty head dulls the consonants too, which have most of a
    phrase's treble.
    """
    treble = levels.power[:, _PRESENCE].sum(axis=1) + dsp.SILENT
    body = levels.power[:, _BODY].sum(axis=1) + dsp.SILENT
    in_vowels = [np.median(treble[phrase.peaks] / body[phrase.peaks]) for phrase in phrases]
    overall = [treble[start:stop].sum() / body[start:stop].sum() for start, stop, _ in phrases]
    return (decibels(np.array(in_vowels)) + decibels(np.array(overall))) / 2


def _syllables(phrases: list[Phrase]) -> Array:
    """Return the frame of each syllable in some phrases."""
    return np.concatenate([phrase.peaks for phrase in phrases])


def _frames(phrases: list[Phrase]) -> Array:
    """Return all the frames in some phrases."""
    return np.concatenate([np.arange(phrase.start, phrase.stop) for phrase in phrases])


def _body_db(levels: Levels, frames: Array) -> Array:
    """Return the mean level up to 1 kHz in some frames."""
    return decibels(levels.power[frames, _BODY].sum(axis=1).mean())


def _shape_db(power: Array) -> Array:
    """Return the mean spectrum of some (frames, bands) powers, relative to its body."""
    mean = power.mean(axis=0, dtype=float)
    return decibels(mean) - decibels(mean[_BODY].sum())


def _gain_curve(time_s: Array, phrases: list[Phrase], gain_db: Array, headroom_db: Array) -> Gain:
    """Apply a gain in some phrases and their brief pauses, and let it go smoothly elsewhere.

    Args:
        time_s: The time of each frame of the recording.
        phrases: Those of one stretch.
        gain_db: One number, or one for each band.
        headroom_db: The most gain that each frame of the recording can take, or each of its bands.
    """
    first = max(phrases[0].start - _RAMP_FRAMES, 0)
    frames = slice(first, phrases[-1].stop + _RAMP_FRAMES)
    speaking = np.zeros(len(time_s[frames]))
    for phrase in phrases:
        speaking[phrase.start - first : phrase.stop - first] = 1
    for phrase, following in pairwise(phrases):
        if following.start - phrase.stop <= _BRIDGED_FRAMES:
            speaking[phrase.stop - first : following.start - first] = 1

    # Each frame takes the least headroom within a ramp, so that smoothing cannot overstep any.
    padding = [(_RAMP_FRAMES // 2, _RAMP_FRAMES // 2)] + [(0, 0)] * gain_db.ndim
    padded_db = np.pad(headroom_db[frames], padding, "edge")
    most_db = sliding_window_view(padded_db, _RAMP_FRAMES, axis=0).min(axis=-1).clip(min=0)
    curve_db = np.minimum(np.multiply.outer(speaking, gain_db), most_db)
    return Gain(time_s[frames], dsp.smooth(curve_db, _RAMP_FRAMES))


def _as_fault(kind: str, depth_db: float, gain: Gain) -> Fault:
    end_s = gain.time_s[-1] + WINDOW_S
    return Fault(kind, gain.time_s[0], end_s, size_db=float(depth_db), detail=gain)


@stage(repairs=(QUIET,))
def even_level(audio: Audio, uneven: Faults) -> Audio:
    """Raise the quiet stretches, and not their pauses."""
    gains = _gains(uneven, QUIET)
    if not gains:
        return audio
    time_s = np.arange(audio.start, audio.stop) / audio.rate
    gain_db = np.zeros(len(time_s), np.float32)
    for gain in gains:
        inside = slice(*np.searchsorted(time_s, (gain.time_s[0], gain.time_s[-1] + WINDOW_S)))
        gain_db[inside] += np.interp(time_s[inside], gain.time_s, gain.db)
    factor = np.exp(gain_db * np.float32(_NEPERS_PER_DB))
    return audio.with_samples(audio.samples * factor[:, None])


@stage(context_s=WINDOW_S, repairs=(MUFFLED,))
def even_tone(audio: Audio, uneven: Faults) -> Audio:
    """Give the muffled stretches the treble of the rest, as far as their noise allows."""
    gains = _gains(uneven, MUFFLED)
    if not gains:
        return audio
    frames = Frames.of(audio, window_s=WINDOW_S / 2)
    bands_db = sum(_band_gains_db(gain, frames.time_s) for gain in gains)
    bins_db = bands_db @ _bands_to_bins(frames.frequency_hz)
    # Only what is added is synthesised, so the sound stays exact wherever the gain is 0 dB.
    added_share = np.expm1((bins_db * _NEPERS_PER_DB).astype(np.float32))
    added = frames.to_audio(frames.values * added_share[:, None])
    return audio.with_samples(audio.samples + added.samples)


def _gains(uneven: Faults, kind: str) -> list[Gain]:
    """Return the gains of the stretches of one kind. A stretch that the user marked has none."""
    return [row.detail for row in uneven.rows if row.kind == kind and not row.marked]


def _band_gains_db(gain: Gain, time_s: Array) -> Array:
    """Return a stretch's gains at some times, shaped (times, bands), and 0 outside it."""
    bands_db = [np.interp(time_s, gain.time_s, band_db, left=0, right=0) for band_db in gain.db.T]
    return np.transpose(bands_db)


def _bands_to_bins(hz: Array) -> Array:
    """Return a (bands, bins) matrix that interpolates between the bands, on a scale of octaves.

    Half an octave above the middle of the last band, all has fallen to 0.
    """
    octaves = np.log2(hz + 1)
    middles = np.log2(EDGES_HZ[:-1] * EDGES_HZ[1:]) / 2
    knots = [*middles, middles[-1] + 0.5]
    one_band_each = np.eye(len(middles), len(knots))
    return np.array([np.interp(octaves, knots, values) for values in one_band_each])
