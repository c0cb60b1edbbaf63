"""The stage that measures the tape's speed, or takes it from a file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, FilePath

from sinemod import Audio, InputError, Partials, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.speed import drift as drifting
from sinemod_tape.speed import pilot
from sinemod_tape.speed.curve import Speed, read_speed
from sinemod_tape.speed.flow import refined, spectral_flow
from sinemod_tape.speed.movement import Movement, dissent_from, shared_movement

_FADE_S = 1.0  # from one block's curve to the next
# The least correlation between the leading voice's movement and the others': for random wow, and
# for periodic.
_AGREEMENT = (0.8, 0.6)
# The shares of the movement, between which it goes from the one to the other.
_PERIODIC = (0.05, 0.3)
_FAINTEST = 0.0006  # less wow than this is inaudible, and not worth resampling for
_DISSENT = 0.135  # the largest share of the clear partials that undoing true wow makes less steady
# The accompanying partials of clean music seldom move more, so only then is the flow measured too.
_PLAIN = 0.00155
_CLEAR = 0.0028  # where the voices share this much, their curve is better than the flow's
# A deck's wow shows in this much of a recording, or for this long.
_LASTING_SHARE = 0.25
_LASTING_BLOCKS = 12
_NEIGHBOURS = 2  # blocks on either side that take part in a block's verdict

PilotHz = Annotated[float, Field(ge=20, le=100_000)] | None


class _Block(NamedTuple):
    span: Span
    time_s: Array
    curve: Array
    """Log speed."""
    movement: Movement = Movement()
    flow_agreement: float = 0.0
    """`Flow.agreement` if the flow shows wow, and otherwise 0."""
    pilot_hz: float | None = None
    whistle_hz: float | None = None
    """A tone that wavers while the music does not."""
    tuning: complex = 0j
    """The partials' places within their semitones, summed as points on a circle."""
    named_pilot: Array | None = None
    """Rows of time, log frequency and level, for a tone that the user has named."""
    drift: drifting.Evidence | None = None


def _combine(
    blocks: Sequence[_Block],
    span: Span,
    *,
    mode: Mode = "auto",
    curve: FilePath | None = None,
    pilot_hz: PilotHz = None,
    drift: bool = False,
    speed_percent: Annotated[float, Field(ge=-87.5, le=700)] = 0.0,
    retune: bool = False,
) -> Speed:
    blocks = list(blocks)
    speed = (
        read_speed(curve, span.length / span.rate)
        if curve and mode != "off"
        else _joined(blocks, span, mode)
    )
    if pilot_hz and (
        followed := [block.named_pilot for block in blocks if block.named_pilot is not None]
    ):
        speed = _by_named_pilot(speed, np.concatenate(followed, axis=1), pilot_hz, span)
    if drift and mode != "off" and not curve:
        speed = drifting.with_drift(
            speed, [block.drift for block in blocks if block.drift], span.length / span.rate
        )
    stretch = 1 / (1 + speed_percent / 100)
    if retune and (tuning := sum(block.tuning for block in blocks)):
        sharp_semitones = (np.angle(tuning) / (2 * np.pi) - 12 * np.log2(stretch) + 0.5) % 1 - 0.5
        stretch *= 2 ** (sharp_semitones / 12)
    return replace(speed, stretch=float(stretch), remark=speed.remark.strip(), mode=mode)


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
) -> _Block:
    """Measure wow and flutter from a pilot tone if there is one, or else from the movement that all partials share.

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
    tuning = complex(
        np.sum(partials.amplitude * np.exp(2j * np.pi * dsp.hz_to_midi(partials.frequency_hz)))
    )
    still = _Block(span, np.zeros(1), np.zeros(1), tuning=tuning)
    if mode == "off" or curve or len(audio.samples) < 0.25 * audio.rate:
        return still
    if pilot_hz and pilot_hz > 0.49 * audio.rate:
        raise InputError(
            f"a recording at {audio.rate} Hz cannot hold a pilot tone of {pilot_hz:g} Hz"
        )
    frame_s = np.array(partials.grid.frames) * partials.grid.hop_s
    still = still._replace(drift=drifting.gather(audio, partials, span) if drift else None)
    time_s = np.arange(audio.start / audio.rate, audio.stop / audio.rate, pilot.STEP_S / 2)
    if pilot_hz:
        tone = pilot.follow_pilot(audio, pilot_hz, time_s)
        inside = (time_s * span.rate >= span.start) & (time_s * span.rate < span.stop)
        still = still._replace(
            named_pilot=np.array([time_s, tone.log_hz, tone.level])[:, inside][:, ::2]
        )
    elif hz := pilot.find_pilot(audio):
        log_hz, level, own = pilot.follow_pilot(audio, hz, time_s)
        followed = (log_hz - np.median(log_hz)) * (level > 0)
        followed -= followed.mean()
        # A tone that does not waver came in after the tape, and says nothing about it.
        if own and followed.std() > _FAINTEST / 2:
            partials = partials.take(np.abs(partials.frequency_hz / hz - 1) > pilot.REACH)
            window = round(partials.grid.window / audio.rate / (time_s[1] - time_s[0])) | 1
            at_frames = np.interp(frame_s, time_s, dsp.smooth(followed, window))
            if mode == "force" or dissent_from(partials, at_frames) < _DISSENT:
                return still._replace(time_s=time_s, curve=followed, pilot_hz=hz)
            still = still._replace(whistle_hz=hz)
    log_speed, movement = shared_movement(partials)
    return _with_flow(still._replace(time_s=frame_s, curve=log_speed, movement=movement), audio)


def _with_flow(block: _Block, audio: Audio) -> _Block:
    """Improve a block's curve by the spectrum's flow, if the partials leave doubt and the flow shows wow."""
    if (
        block.movement.shared > _CLEAR**2
        or block.movement.others < _PLAIN**2
        or block.movement.dissent > 2 * _DISSENT
    ):
        return block
    flow = spectral_flow(audio)
    # Its two halves must share 0.045 % of wow.
    if not (flow.shared > 0.00045**2 and flow.agreement > 0.5):
        return block
    # The partials' curve has errors of its own, and the flow's is too small.
    curve = block.curve / 2 + np.interp(block.time_s, flow.time_s, flow.curve)
    for _ in range(3):
        curve = refined(audio, block.time_s, curve)
    return block._replace(curve=curve, flow_agreement=flow.agreement)


def _believed(blocks: Sequence[_Block], mode: Mode) -> tuple[list[_Block], list[_Block]]:
    """Return the blocks whose curves are to be undone, and all that move."""
    moving = []
    believed = []
    for index, block in enumerate(blocks):
        near, wider = (
            blocks[max(0, index - reach) : index + reach + 1]
            for reach in (_NEIGHBOURS, 3 * _NEIGHBOURS)
        )
        shared, lead, others, periodic, dissent = np.mean(
            [other.movement for other in near], axis=0
        )
        needed = np.interp(periodic if others > _PLAIN**2 else 0, _PERIODIC, _AGREEMENT)
        agreed = shared > _FAINTEST**2 and shared > needed * np.sqrt(lead * others)
        # Even on a wowing tape, a solo's movement is mostly the soloist's.
        solo = block.movement.lead > 4 * shared
        if block.flow_agreement and _flows_throughout(wider):
            moving.append(block)
            believed.append(block)
        elif block.curve.any() and (block.pilot_hz or (agreed and not solo) or mode == "force"):
            moving.append(block)
            if block.pilot_hz or dissent < _DISSENT or mode == "force":
                believed.append(block)
    lasting = len(believed) >= min(_LASTING_SHARE * len(blocks), _LASTING_BLOCKS)
    return believed if lasting or mode == "force" or any(
        block.pilot_hz for block in believed
    ) else [], moving


def _flows_throughout(blocks: Sequence[_Block]) -> bool:
    """Tell whether the spectrum's flow shows a wow that the voices are too dense to agree on. One voice flows too."""
    shared, lead, others, _, dissent = np.mean([block.movement for block in blocks], axis=0)
    # Each of a few players spans several octaves, so those agree by themselves. But their partials
    # are clear.
    # The others must follow a clear player.
    if lead > 0.0018**2 and shared < 0.65 * np.sqrt(lead * others):
        return False
    agreement = np.mean([block.flow_agreement for block in blocks])
    most_dissent = np.interp(agreement, (0.6, 0.8), (0.9 * _DISSENT, 1.1 * _DISSENT))
    return bool(
        len(blocks) > 1
        and others > max(_PLAIN**2, lead / 2)
        and agreement > 0.55
        and dissent < most_dissent
    )


def _joined(blocks: Sequence[_Block], span: Span, mode: Mode) -> Speed:
    believed, moving = _believed(blocks, mode)
    duration_s = span.length / span.rate
    if not believed:
        ends_s = np.unique([0, round(duration_s, 4)])
        steady = Speed(ends_s, np.ones(len(ends_s)))
        if moving:
            percent = 100 * float(np.mean([block.curve.std() for block in moving]))
            return replace(steady, figures={"wow_percent": percent}, confidence=SUSPECTED)
        if whistles_hz := [block.whistle_hz for block in blocks if block.whistle_hz]:
            hz = f"{np.median(whistles_hz):.0f}"
            return replace(
                steady,
                remark=f"A tone at {hz} Hz wavers but the music does not; "
                f"pilot_hz={hz} follows it.",
            )
        return steady

    pilots = [block.pilot_hz for block in believed if block.pilot_hz]
    step_s = pilot.STEP_S if pilots else 0.01
    time_s = np.arange(int(np.ceil(duration_s / step_s)) + 1) * step_s
    curve = np.zeros(len(time_s))
    for block in believed:
        start_s = block.span.start / span.rate
        stop_s = block.span.stop / span.rate
        part = slice(*np.searchsorted(time_s, (start_s - _FADE_S, stop_s + _FADE_S)))
        from_s = start_s or -np.inf
        to_s = stop_s if block.span.stop < span.length else np.inf
        inside_s = np.minimum(time_s[part] - from_s, to_s - time_s[part])
        curve[part] += np.interp(time_s[part], block.time_s, block.curve) * np.clip(
            0.5 + inside_s / _FADE_S, 0, 1
        )
    origin = (
        f"a tone at {np.median(pilots):.0f} Hz"
        if 2 * len(pilots) > len(believed)
        else "the programme itself"
    )
    speed = Speed.levelled(
        time_s, np.exp(curve), f"It was measured on {origin}.", wow_percent=100 * curve.std()
    )
    dissent = np.mean([block.movement.dissent for block in believed])
    return replace(speed, confidence=max(1 - float(dissent) / _DISSENT / 2, 0.5))


def _by_named_pilot(by_partials: Speed, followed: Array, hz: float, span: Span) -> Speed:
    """Return the tone's own curve wherever it sounds, and the partials' elsewhere."""
    duration_s = span.length / span.rate
    time_s = np.arange(int(np.ceil(duration_s / pilot.STEP_S)) + 1) * pilot.STEP_S
    log_hz, level = (np.interp(time_s, followed[0], column) for column in followed[1:])
    curve = np.log(np.interp(time_s, by_partials.time_s, by_partials.speed))
    runs = pilot.sounding_runs(level, pilot.STEP_S)
    if not len(runs):
        return replace(
            by_partials, remark=f"There is no steady tone at {hz:g} Hz. {by_partials.remark}"
        )
    heard = np.zeros(len(time_s))
    for start, stop in runs:
        clear = np.flatnonzero(level[start:stop] > 0) + start
        own = np.interp(np.arange(start, stop), clear, log_hz[clear])
        # As within a block of partials, which lasts 13 s with its context, a slower change is
        # drift, and is left.
        curve[start:stop] = own - drifting.trend(own, round(13 / pilot.STEP_S))
        heard[start:stop] = 1
    remark = f"It was measured on a tone at {hz:.0f} Hz"
    if heard.mean() < 0.9:
        where = f"for {heard.mean():.0%} of the time"
        if len(runs) == 1:
            where = f"from {time_s[runs[0, 0]]:.0f} to {time_s[runs[0, 1] - 1]:.0f} s"
        rest = (
            "the programme shows the speed" if np.ptp(by_partials.speed) else "no wow was corrected"
        )
        remark += f" {where}; elsewhere the tone is missing, and {rest}"
    return Speed.levelled(
        time_s, np.exp(curve), f"{remark}.", wow_percent=100 * curve[heard > 0].std()
    )
