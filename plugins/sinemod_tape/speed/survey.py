"""The stage that measures the tape's speed, or takes it from a file.

Each block is measured on a pilot tone (`pilot`) or else on its partials (`movement`), and where
those leave doubt, on the flow of its spectrum (`flow`). Then `verdict` decides which blocks have
wow, and `joining` makes one curve of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, FilePath

from sinemod import Audio, InputError, Partials, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.speed import pilot
from sinemod_tape.speed.curve import Speed, read_speed
from sinemod_tape.speed.drift import gather, tuning_phasors, with_drift
from sinemod_tape.speed.flow import refined, spectral_flow
from sinemod_tape.speed.fragments import Fragments
from sinemod_tape.speed.joining import joined, with_named_pilot
from sinemod_tape.speed.movement import shared_movement
from sinemod_tape.speed.verdict import CLEAN_MOVEMENT, FAINTEST_WOW, MOST_DISSENT, Block

_SHORTEST_S = 0.25  # less audio is not measured
_HIGHEST_PILOT = 0.49  # as a share of the sample rate
_CLEAR_WOW = 0.0028  # where the voices share this much, their curve is better than the flow's
# The flow shows wow if its odd and its even octaves share this much, with this correlation.
_LEAST_FLOW = 0.00045
_LEAST_FLOW_CORRELATION = 0.5
_FLOW_REFINEMENTS = 3

PilotHz = Annotated[float, Field(ge=20, le=100_000)] | None


def _combine(
    blocks: Sequence[Block],
    span: Span,
    *,
    mode: Mode = "auto",
    curve: FilePath | None = None,
    pilot_hz: PilotHz = None,
    drift: bool = False,
    speed_percent: Annotated[float, Field(ge=-87.5, le=700)] = 0.0,
    retune: bool = False,
) -> Speed:
    """Make the recording's speed curve from its blocks and from the user's options."""
    blocks = list(blocks)
    duration_s = span.length / span.rate
    speed = read_speed(curve, duration_s) if curve and mode != "off" else joined(blocks, span, mode)

    pilot_tracks = [block.named_pilot for block in blocks if block.named_pilot is not None]
    if pilot_hz and pilot_tracks:
        speed = with_named_pilot(speed, np.concatenate(pilot_tracks, axis=1), pilot_hz, span)
    if drift and mode != "off" and not curve:
        evidence = [block.drift_evidence for block in blocks if block.drift_evidence is not None]
        speed = with_drift(speed, evidence, duration_s)

    stretch = 1 / (1 + speed_percent / 100)
    if retune:
        stretch = _retuned(stretch, sum(block.tuning for block in blocks))
    return replace(speed, stretch=float(stretch), remark=speed.remark.strip(), mode=mode)


def _retuned(stretch: float, tuning: complex) -> float:
    """Change a stretch of time by up to half a semitone, so that it tunes the music to A440."""
    if not tuning:
        return stretch
    semitones = np.angle(tuning) / (2 * np.pi) - 12 * np.log2(stretch)
    above_nearest_note = (semitones + 0.5) % 1 - 0.5
    return stretch * 2 ** (above_nearest_note / 12)


@survey(_combine, context_s=1.5)
def measure_speed(
    audio: Audio,
    partials: Partials,
    span: Span,
    *,
    mode: Mode = "auto",
    curve: FilePath | None = None,
    pilot_hz: PilotHz = None,
    drift: bool = False,
) -> Block:
    """Measure wow and flutter from a pilot tone, or else from the movement that all partials share.

    Hum counts among the partials. Movement that only one voice shows, such as vibrato, is not taken
    for wow. Nor is that of a tone, or of many voices, while other partials hold steady.

    Args:
        mode: `auto`, `off`, or `force` to take any shared movement for wow, as for a solo
            instrument without vibrato.
        curve: A saved speed curve to use in place of measuring.
        pilot_hz: The frequency of a tone that was recorded steady, such as a test tone or a
            harmonic of hum. It is used wherever it sounds, and the partials elsewhere.
        drift: Also follow a slow change of speed, as from a dying battery, by the hum or else by
            the tuning. `off` and `curve` cancel it.
        speed_percent: Also make the whole recording this much faster, or below 0 slower, by up to 8
            times: 100 is for a tape played at half its speed, and -50 for one played at double.
            This changes the length.
        retune: Also change the speed by up to half a semitone, so that the music is tuned to A440.
    """
    tuning = complex(np.sum(tuning_phasors(partials)))
    block = Block(span, time_s=np.zeros(1), log_speed=np.zeros(1), tuning=tuning)
    if mode == "off" or curve or len(audio.samples) < _SHORTEST_S * audio.rate:
        return block
    if pilot_hz and pilot_hz > _HIGHEST_PILOT * audio.rate:
        raise InputError(
            f"a recording at {audio.rate} Hz cannot hold a pilot tone of {pilot_hz:g} Hz"
        )
    if drift:
        block = block._replace(drift_evidence=gather(audio, partials, span))

    if pilot_hz:
        block = block._replace(named_pilot=_follow_named_pilot(audio, pilot_hz, span))
    elif tone := _wavering_tone(audio):
        # The tone itself must have no say in whether the music moves with it.
        partials = partials.take(np.abs(partials.frequency_hz / tone.hz - 1) > pilot.REACH)
        if mode == "force" or _music_follows(tone, partials, audio.rate):
            return block._replace(time_s=tone.time_s, log_speed=tone.log_speed, pilot_hz=tone.hz)
        block = block._replace(whistle_hz=tone.hz)

    log_speed, movement = shared_movement(partials)
    block = block._replace(time_s=_frame_times(partials), log_speed=log_speed, movement=movement)
    return _with_flow(block, audio)


def _frame_times(partials: Partials) -> Array:
    return np.array(partials.grid.frames) * partials.grid.hop_s


def _pilot_times(audio: Audio) -> Array:
    """Return the times at which a tone is followed: twice as many as its curve will have."""
    return np.arange(audio.start / audio.rate, audio.stop / audio.rate, pilot.STEP_S / 2)


def _follow_named_pilot(audio: Audio, hz: float, span: Span) -> Array:
    """Return rows of time, log frequency and level for the tone near a frequency, within a span."""
    time_s = _pilot_times(audio)
    track = pilot.follow_pilot(audio, hz, time_s)
    in_span = (time_s * span.rate >= span.start) & (time_s * span.rate < span.stop)
    rows = np.array([time_s, track.log_hz, track.level])[:, in_span]
    return rows[:, ::2]


class _WaveringTone(NamedTuple):
    """A lasting tone, and the log speed that its frequency shows at each time."""

    hz: float
    time_s: Array
    log_speed: Array


def _wavering_tone(audio: Audio) -> _WaveringTone | None:
    """Find a tone that may serve as a pilot, and the speed that it shows."""
    hz = pilot.find_pilot(audio)
    if not hz:
        return None
    time_s = _pilot_times(audio)
    track = pilot.follow_pilot(audio, hz, time_s)
    log_speed = (track.log_hz - np.median(track.log_hz)) * (track.level > 0)
    log_speed -= log_speed.mean()
    # A tone that does not waver came in after the tape, and says nothing about it.
    if track.is_reliable and log_speed.std() > FAINTEST_WOW / 2:
        return _WaveringTone(hz, time_s, log_speed)
    return None


def _music_follows(tone: _WaveringTone, partials: Partials, rate: int) -> bool:
    """Tell whether the partials move with a tone, as far as their analysis window can show it."""
    step_s = tone.time_s[1] - tone.time_s[0]
    window = round(partials.grid.window / rate / step_s) | 1
    log_speed = np.interp(_frame_times(partials), tone.time_s, dsp.smooth(tone.log_speed, window))
    return Fragments.of(partials).dissent(log_speed) < MOST_DISSENT


def _with_flow(block: Block, audio: Audio) -> Block:
    """Improve a block's curve by the spectrum's flow, if the partials leave doubt."""
    movement = block.movement
    is_clear_wow = movement.covariance > _CLEAR_WOW**2
    is_clean = movement.others_variance < CLEAN_MOVEMENT**2
    is_refuted = movement.dissent > 2 * MOST_DISSENT
    if is_clear_wow or is_clean or is_refuted:
        return block
    flow = spectral_flow(audio)
    shows_wow = flow.covariance > _LEAST_FLOW**2 and flow.correlation > _LEAST_FLOW_CORRELATION
    if not shows_wow:
        return block
    # The partials' curve has errors of its own, and the flow's is too small.
    log_speed = block.log_speed / 2 + np.interp(block.time_s, flow.time_s, flow.log_speed)
    for _ in range(_FLOW_REFINEMENTS):
        log_speed = refined(audio, block.time_s, log_speed)
    return block._replace(log_speed=log_speed, flow_correlation=flow.correlation)
