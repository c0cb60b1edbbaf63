"""Stretches that are much quieter or duller than the rest of their recording.

Each gets one correction from end to end, so nothing pumps. That is let go in its pauses, and
wherever it would make a moment louder than the rest ever is, as when the near speaker puts in a
word.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Frames, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_finish.bands import CONTEXT_S, EDGES_HZ, WINDOW_S, Levels, Votes, decibels, floor_of
from sinemod_finish.phrases import Phrase, phrases_of, quantile, stretches

Switch = bool | Literal["auto"]
QUIET = "quiet stretch"
MUFFLED = "muffled stretch"
# The bands up to 1 kHz, and those from 2 to 8 kHz.
_BODY = slice(0, 4)
_PRESENCE = slice(6, 10)
# One speaker's own sentences differ by less.
_LEAST_QUIET_DB = 7.0
_LEAST_MUFFLED_DB = 9.0
_FEWEST_SYLLABLES = 5  # so that no breath or rustle is a speaker
_MOST_GAIN_DB = 24.0
_ABOVE_NOISE_DB = 6.0  # that the programme must stay in a band whose noise is raised
# Frames: the longest pause through which a gain holds, and the time in which it changes.
_BRIDGED = 25
_RAMP = 11


class Gain(NamedTuple):
    time_s: Array
    db: Array
    """Shaped (frames,), or (frames, bands)."""


def _combine(blocks: Sequence[Levels], *, level: Switch = "auto", tone: Switch = "auto") -> Faults:
    levels = Levels.joined(blocks)
    if len(levels.time_s) < _BRIDGED:
        return Faults((), [Search(QUIET, "off"), Search(MUFFLED, "off")])
    votes = Votes.of(levels)
    level_db = decibels(levels.power[:, _BODY].sum(axis=1))
    speech = votes.is_speech()
    everywhere = phrases_of(level_db, speech=speech) if speech or True in (level, tone) else []
    if everywhere:
        # Fainter phrases are breath.
        least_db = np.quantile(level_db[_peaks(everywhere)], 0.9) - 30.0
        everywhere = [
            phrase for phrase in everywhere if np.median(level_db[phrase.peaks]) > least_db
        ]
    spoken = [phrase for phrase in everywhere if speech and not votes.music[phrase.peaks].any()]
    quiet = list(_quiet(levels, level_db, everywhere if level is True else spoken))
    muffled = list(_muffled(levels, level_db, everywhere if tone is True else spoken))

    def search(
        rows: list[Fault], kind: str, switch: Switch, what: str, mended: str, name: str
    ) -> Search:
        on = switch is True or (switch == "auto" and speech)
        most_db = max((row.size_db for row in rows), default=0)
        what = (
            f"{'speech' if speech else 'music'} that is up to {most_db:.0f} dB {what} than the rest"
        )
        remark = f"The recipe finish evens that out, with {name}=true." if rows and not on else ""
        return Search(
            kind,
            "auto" if on else "off",
            what,
            mended,
            remark=remark,
            figures={"depth_db": most_db},
        )

    searches = [
        search(quiet, QUIET, level, "quieter", "Raised {}", "even_level"),
        search(muffled, MUFFLED, tone, "duller", "Brightened {}", "even_tone"),
    ]
    if undecided := [
        name for name, switch in (("level", level), ("tone", tone)) if switch == "auto"
    ]:
        uneven = [name for name in undecided if (quiet if name == "level" else muffled)]
        if not speech:
            remark = (
                "Took the recording for music, and so did not even out its "
                f"{' and '.join(undecided)}."
            )
        elif uneven:
            remark = f"Took the recording for speech, and so evened out its {' and '.join(uneven)}."
        else:
            remark = (
                "Took the recording for speech, and found no need to even out its "
                f"{' or '.join(undecided)}."
            )
        searches.append(Search("speech" if speech else "music", "off", remark=remark))
    return Faults([*quiet, *muffled], searches)


@survey(_combine, context_s=CONTEXT_S)
def find_uneven(audio: Audio, span: Span) -> Levels:
    """Find where a speaker is far from the microphone, and where the sound is muffled, as under a dirty head.

    Args:
        level: Whether quiet stretches are to be raised: `true`, `false`, or `auto` for speech and
            not for music. In speech they are named in any case.
        tone: Likewise, whether muffled ones are to be brightened.
    """
    return Levels.of(audio, span)


def _quiet(levels: Levels, level_db: Array, phrases: list[Phrase]) -> Iterator[Fault]:
    if not phrases:
        return
    parts, fit_db = stretches(
        np.array([np.quantile(level_db[p.peaks], 0.75) for p in phrases]), phrases, 25
    )
    near_db = quantile(fit_db, phrases, 0.85)
    room_db = np.quantile(level_db[_peaks(phrases)], 0.99) + 3 - level_db
    for part in parts:
        depth_db = near_db - fit_db[part.start]
        if depth_db >= _LEAST_QUIET_DB and len(_peaks(phrases[part])) >= _FEWEST_SYLLABLES:
            yield _row(
                QUIET,
                depth_db,
                levels,
                phrases[part],
                np.array(min(depth_db, _MOST_GAIN_DB)),
                room_db,
            )


def _muffled(levels: Levels, level_db: Array, phrases: list[Phrase]) -> Iterator[Fault]:
    if not phrases:
        return
    # A dark voice has dull vowels, but a dirty head dulls the consonants too, which have most of a
    # phrase's treble.
    treble, body = (levels.power[:, bands].sum(axis=1) + dsp.SILENT for bands in (_PRESENCE, _BODY))
    vowels = [np.median(treble[phrase.peaks] / body[phrase.peaks]) for phrase in phrases]
    wholes = [treble[start:stop].sum() / body[start:stop].sum() for start, stop, _ in phrases]
    parts, fit_db = stretches(
        (decibels(np.array(vowels)) + decibels(np.array(wholes))) / 2, phrases, 45
    )
    usual_db = quantile(fit_db, phrases, 0.7)
    dull = fit_db <= usual_db - _LEAST_MUFFLED_DB
    if not dull.any():
        return
    bands_db = decibels(levels.power)
    noise_db = floor_of(bands_db)
    clear = _frames(
        [phrase for phrase, own_db in zip(phrases, fit_db, strict=True) if own_db > usual_db - 4]
    )
    wanted_db = _shape_db(levels.power[clear])
    peak_db = np.quantile(bands_db[clear], 0.995, axis=0) - decibels(
        levels.power[clear, _BODY].sum(axis=1).mean()
    )
    for part in (
        part
        for part in parts
        if dull[part.start] and len(_peaks(phrases[part])) >= 2 * _FEWEST_SYLLABLES
    ):
        own = _frames(phrases[part])
        body_db = decibels(levels.power[own, _BODY].sum(axis=1).mean())
        loss_db = np.maximum.accumulate(
            np.where(EDGES_HZ[1:] > 700, wanted_db - _shape_db(levels.power[own]), 0)
        )
        allowed_db = body_db + wanted_db - np.median(noise_db[own], axis=0) - _ABOVE_NOISE_DB
        gain_db = np.minimum(loss_db, allowed_db).clip(0, _MOST_GAIN_DB)
        yield _row(
            MUFFLED,
            usual_db - fit_db[part.start],
            levels,
            phrases[part],
            gain_db,
            body_db + peak_db - bands_db,
        )


def _peaks(phrases: list[Phrase]) -> Array:
    return np.concatenate([phrase.peaks for phrase in phrases])


def _frames(phrases: list[Phrase]) -> Array:
    return np.concatenate([np.arange(phrase.start, phrase.stop) for phrase in phrases])


def _shape_db(power: Array) -> Array:
    """Return the mean spectrum of some frames, relative to its body."""
    mean = power.mean(axis=0, dtype=float)
    return decibels(mean) - decibels(mean[_BODY].sum())


def _row(
    kind: str,
    depth_db: float,
    levels: Levels,
    phrases: list[Phrase],
    gain_db: Array,
    room_db: Array,
) -> Fault:
    """Make a stretch's fault, with its gain curve. `room_db` is the most gain that each frame can take."""
    frames = slice(max(phrases[0].start - _RAMP, 0), phrases[-1].stop + _RAMP)
    time_s = levels.time_s[frames]
    room_db = room_db[frames]
    speaking = np.zeros(len(time_s))
    for phrase, following in zip(phrases, [*phrases[1:], phrases[-1]], strict=True):
        stop = (
            max(following.start, phrase.stop)
            if following.start - phrase.stop <= _BRIDGED
            else phrase.stop
        )
        speaking[phrase.start - frames.start : stop - frames.start] = 1
    padded = np.pad(room_db, [(_RAMP // 2, _RAMP // 2)] + [(0, 0)] * gain_db.ndim, "edge")
    room_db = (
        np.lib.stride_tricks.sliding_window_view(padded, _RAMP, axis=0).min(axis=-1).clip(min=0)
    )
    curve_db = dsp.smooth(np.minimum(np.multiply.outer(speaking, gain_db), room_db), _RAMP)
    return Fault(
        kind,
        time_s[0],
        time_s[-1] + WINDOW_S,
        size_db=float(depth_db),
        detail=Gain(time_s, curve_db),
    )


@stage(repairs=(QUIET,))
def even_level(audio: Audio, uneven: Faults) -> Audio:
    """Raise the quiet stretches, and not their pauses."""
    if not (gains := _gains(uneven, QUIET)):
        return audio
    time_s = np.arange(audio.start, audio.stop) / audio.rate
    gain_db = np.zeros(len(time_s), np.float32)
    for gain in gains:
        own = slice(*np.searchsorted(time_s, (gain.time_s[0], gain.time_s[-1] + WINDOW_S)))
        gain_db[own] += np.interp(time_s[own], *gain)
    return audio.with_samples(
        audio.samples * np.exp(gain_db * np.float32(np.log(10) / 20))[:, None]
    )


@stage(context_s=WINDOW_S, repairs=(MUFFLED,))
def even_tone(audio: Audio, uneven: Faults) -> Audio:
    """Give the muffled stretches the treble of the rest, as far as their noise allows."""
    if not (gains := _gains(uneven, MUFFLED)):
        return audio
    frames = Frames.of(audio, window_s=WINDOW_S / 2)
    octaves = np.log2(frames.frequency_hz + 1)
    centres = np.log2(EDGES_HZ[:-1] * EDGES_HZ[1:]) / 2
    spread = np.array(
        [
            np.interp(octaves, [*centres, centres[-1] + 0.5], own)
            for own in np.eye(len(centres) + 1)[:-1]
        ]
    )
    bands_db = sum(
        np.transpose(
            [np.interp(frames.time_s, gain.time_s, band, left=0, right=0) for band in gain.db.T]
        )
        for gain in gains
    )
    added = np.expm1((bands_db @ spread * (np.log(10) / 20)).astype(np.float32))
    return audio.with_samples(
        audio.samples + frames.to_audio(frames.values * added[:, None]).samples
    )


def _gains(uneven: Faults, kind: str) -> list[Gain]:
    return [row.detail for row in uneven.rows if row.kind == kind and not row.marked]
