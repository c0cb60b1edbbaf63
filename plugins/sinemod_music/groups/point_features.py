"""The cues by which `partial_model` tells whether a point of a partial is the voice's.

The model was trained on exactly these features, in this order, so a change needs new weights.
Factors such as 2 and a half, and `tanh`, only bring a feature to a range of about -1 to 1.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, Pitch
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, frame_indices, frame_times, moving_mean
from sinemod_music.groups import bands
from sinemod_music.groups.comb import HALL_DECAY_S, ROOM_DECAY_S, Comb, free_of, trail
from sinemod_music.pitch.phrases import Singing
from sinemod_music.tracks import Tracks, waver_cents

# Time constants along a track.
_BRIEF_S = 0.06
_NOTE_S = 0.2
_AROUND_S = 2.5  # over which the accompaniment and the room are judged
_STAND_IN_HZ = 50.0  # for the pitch, where there is none
_MOST_HARMONICS = 64  # that are told apart
# The error of a measured slope: in bins a window, and as a share of the slope.
_SLOPE_ERROR_BINS = 0.15
_SLOPE_ERROR = 0.3
_FAST_GLIDE = 0.5  # as a share of the frequency in a second
_WIDE_WAVER_CENTS = 25.0  # as a standard deviation
# A mean over the points where the voice is elsewhere counts this much of a silent point too, so
# that it is near 0 on a track that has no such points.
_SILENT_POINTS = 0.5
# The columns of the table of frames and frequencies are this wide, and widen from the corner up.
_COLUMN_HZ = 6.0
_CORNER_HZ = 700.0


class PointFeatures(NamedTuple):
    """Each feature has a value for each point, and is scaled to about -1 to 1."""

    level: Array
    """The point's level against the mix around that time."""
    share_of_frame: Array
    """The point's amplitude over that of its whole frame."""
    height: Array
    """The point's frequency, on the scale of the bands."""
    harmonic: Array
    """The logarithm of the point's frequency over the pitch."""
    sounding: Array
    """How surely the voice sounds."""
    pitched: Array
    """Whether the frame has a pitch."""
    beside: Array
    """How surely the voice sounds now, or just before or after."""
    on_harmonic: Array
    """How near the point is to a harmonic of the sounding voice."""
    near_harmonic: Array
    """The cosine of the point's place between two harmonics."""
    harmonicity: Array
    """The mean of `on_harmonic` along a brief stretch of the track."""
    lasting_harmonicity: Array
    """The mean of `on_harmonic` along a note's length of the track."""
    on_harmony: Array
    """How near the point is to a harmonic of a second voice."""
    harmony: Array
    """The mean of `on_harmony` along the track."""
    follows: Array
    """The log likelihood ratio that the point glides with the pitch, against holding still."""
    vibrato: Array
    """The mean of that ratio along the track, as far as the track is on a harmonic."""
    glide: Array
    """How fast the point's frequency moves."""
    pitch_glide: Array
    """How fast the pitch moves."""
    waver: Array
    """How much the track's frequency varies."""
    early: Array
    """The track's level before the voice came onto it, over the point's: 0 for a shared onset."""
    late: Array
    """The track's level after the voice left it, over the point's."""
    swell: Array
    """The point's level over its track's."""
    length: Array
    """How long the track is."""
    over_lower: Array
    """The point's level over that of the harmonic below."""
    over_higher: Array
    """The point's level over that of the harmonic above."""
    astray: Array
    """How much of the point comes from elsewhere than the voice's place in the image."""
    brief_trail: Array
    """The point's level over what a room would leave there of the voice's earlier harmonics."""
    long_trail: Array
    """The point's level over what a hall would leave there of the voice's earlier harmonics."""
    inherited: Array
    """Twice the share of the earlier power at this frequency that was on the voice's harmonics."""
    over_background: Array
    """The point's level over that at its frequency in the seconds around, off the harmonics."""
    foreshadowed: Array
    """The point's level over that at its frequency just afterwards, off the harmonics."""
    lingering: Array
    """How surely the voice sounds about now, or its reverberation may."""
    roominess: Array
    """How much of the voice's harmonics in the seconds around comes from elsewhere."""
    rests_astray: Array
    """How much of all other points in the seconds around comes from elsewhere."""


def point_features(
    partials: Partials,
    pitch: Pitch,
    comb: Comb,
    amplitude: Array,
    frame_power: Array,
    loudness: Array,
) -> PointFeatures:
    """Compute every feature of every point.

    Args:
        amplitude: Of each point, in the voice's direction.
        frame_power: The sum of those amplitudes' squares in each frame.
        loudness: The power to which each frame's levels are referred.
    """
    tracks = Tracks(partials)
    frame = frame_indices(partials)
    hz = partials.frequency_hz
    ones = np.ones(len(partials))

    sounding = comb.sounding[frame]
    nearness = comb.nearness(frame, hz)
    on_harmonic = nearness * sounding
    on_harmony = _on_harmony(partials, pitch, comb.window_s)
    pitch_ratio = hz / np.maximum(comb.fundamental_hz, _STAND_IN_HZ)[frame]
    follows = _follows_pitch(partials, comb)
    before_voice, after_voice = _without_voice(tracks, amplitude, free_of(sounding, nearness))
    lower, higher = _neighbouring_harmonics(partials, pitch_ratio, amplitude * nearness)

    direct_power = np.square(amplitude)
    total_power = partials.phasor.shape[1] * np.square(partials.amplitude) + LEAST_AMPLITUDE**2
    astray = np.maximum(1 - direct_power / total_power, 0)
    history = _history(partials, total_power, on_harmonic)
    # A hundredth of the point's power is counted in, so that a far fainter past explains nothing.
    earlier_power = history.voice_in_hall + history.rest_before + direct_power / 100

    def level_over(reference: Array) -> Array:
        """Compare each point's amplitude with another, on a scale from -1 to 1."""
        return np.tanh(np.log(amplitude / (reference + LEAST_AMPLITUDE)) / 2)

    return PointFeatures(
        level=bands.level(direct_power, loudness[frame]),
        share_of_frame=amplitude / np.sqrt(frame_power[frame]),
        height=bands.band_of(hz) * (2 / bands.BANDS) - 1,
        harmonic=np.log(pitch_ratio) / 2,
        sounding=sounding,
        pitched=(pitch.at(frame_times(partials)).frequency_hz > 0)[frame],
        beside=comb.beside[frame],
        on_harmonic=on_harmonic,
        near_harmonic=np.cos(2 * np.pi * pitch_ratio.clip(0.5).astype(np.float32)) * sounding,
        harmonicity=tracks.mean(on_harmonic, amplitude, _BRIEF_S),
        lasting_harmonicity=tracks.mean(on_harmonic, amplitude, _NOTE_S),
        on_harmony=on_harmony,
        harmony=tracks.mean(on_harmony, amplitude, _BRIEF_S),
        follows=follows * sounding / 2,
        vibrato=tracks.mean(follows * on_harmonic, amplitude, _NOTE_S),
        glide=np.tanh(np.abs(partials.slope_hz_s) / hz / _FAST_GLIDE),
        pitch_glide=np.tanh(np.abs(comb.glide) / _FAST_GLIDE)[frame],
        waver=np.tanh(waver_cents(partials, _NOTE_S) / _WIDE_WAVER_CENTS),
        early=np.tanh(before_voice / amplitude),
        late=np.tanh(after_voice / amplitude),
        swell=2 * level_over(tracks.mean(amplitude, ones, _BRIEF_S)),
        length=tracks.around(ones, _NOTE_S) * partials.grid.hop_s / _NOTE_S - 1,
        over_lower=level_over(lower),
        over_higher=level_over(higher),
        astray=2 * np.sqrt(astray),
        brief_trail=level_over(np.sqrt(history.voice_in_room)),
        long_trail=level_over(np.sqrt(history.voice_in_hall)),
        inherited=2 * history.voice_in_hall / earlier_power,
        over_background=level_over(history.rest_amplitude),
        foreshadowed=level_over(np.sqrt(history.rest_after)),
        lingering=comb.lingering[frame],
        roominess=_astray_around(partials, astray, amplitude * on_harmonic),
        rests_astray=_astray_around(partials, astray, amplitude * (1 - on_harmonic)),
    )


def _on_harmony(partials: Partials, pitch: Pitch, window_s: float) -> Array:
    """Return how near each point is to a harmonic of a sounding second voice, from 0 to 1."""
    if not isinstance(pitch, Singing) or pitch.harmony is None:
        return np.zeros(len(partials), np.float32)
    frame = frame_indices(partials)
    comb = Comb.of(pitch.harmony, frame_times(partials), partials.grid.hop_s, window_s)
    return comb.nearness(frame, partials.frequency_hz) * comb.sounding[frame]


def _follows_pitch(partials: Partials, comb: Comb) -> Array:
    """Return the log likelihood ratio that each point glides with the pitch, against no glide.

    Errors of slope have heavy tails, so they are taken to follow Cauchy's distribution.
    """
    slope = partials.slope_hz_s
    expected = comb.glide[frame_indices(partials)] * partials.frequency_hz
    least_error = _SLOPE_ERROR_BINS / comb.window_s**2
    variance = least_error**2 + _SLOPE_ERROR**2 * (slope**2 + expected**2)
    return np.log((variance + slope**2) / (variance + (slope - expected) ** 2))


def _without_voice(tracks: Tracks, amplitude: Array, free: Array) -> tuple[Array, Array]:
    """Return the mean amplitude of each point's track before the point, and after it.

    A point counts in these means as far as it is `free` of the voice.
    """
    free_amplitude = free * amplitude
    points_before = tracks.before(free, _NOTE_S) + _SILENT_POINTS
    points_after = tracks.after(free, _NOTE_S) + _SILENT_POINTS
    mean_before = tracks.before(free_amplitude, _NOTE_S) / points_before
    mean_after = tracks.after(free_amplitude, _NOTE_S) / points_after
    return mean_before, mean_after


def _neighbouring_harmonics(
    partials: Partials, pitch_ratio: Array, harmonic_amplitude: Array
) -> tuple[Array, Array]:
    """Return the amplitude of the harmonic below each point's nearest one, and of that above.

    `pitch_ratio` is each point's frequency over the pitch, and `harmonic_amplitude` is what the
    point adds to its nearest harmonic.
    """
    # A frame's first and last columns stay empty, so that every harmonic has two neighbours.
    number = np.rint(pitch_ratio).clip(1, _MOST_HARMONICS - 2).astype(int)
    cell = frame_indices(partials) * _MOST_HARMONICS + number
    table = np.bincount(cell, harmonic_amplitude, len(partials.grid.frames) * _MOST_HARMONICS)
    return table[cell - 1], table[cell + 1]


def _astray_around(partials: Partials, astray: Array, weight: Array) -> Array:
    """Return twice the root of the weighted mean of `astray` in the seconds around each point."""
    frame = frame_indices(partials)

    def mean_around(values: Array) -> Array:
        by_frame = np.bincount(frame, values, len(partials.grid.frames))
        return np.maximum(moving_mean(by_frame, _AROUND_S, partials.grid.hop_s), 0)

    mean_astray = mean_around(weight * astray) / (mean_around(weight) + LEAST_AMPLITUDE)
    return 2 * np.sqrt(mean_astray)[frame]


class _History(NamedTuple):
    """What sounds at each point's frequency at other times, on and off the voice's harmonics."""

    voice_in_room: Array
    """The power that a room would leave of the voice's earlier harmonics."""
    voice_in_hall: Array
    """The power that a hall would leave of the voice's earlier harmonics."""
    rest_before: Array
    """The power off the harmonics just before the point."""
    rest_after: Array
    """The power off the harmonics just after the point."""
    rest_amplitude: Array
    """The mean amplitude off the harmonics in the seconds around."""


def _history(partials: Partials, power: Array, on_harmonic: Array) -> _History:
    """Look before and after each point, in a table of frames and frequencies.

    Tracks would not do, because reverberation breaks them and blurs them.
    """
    hop_s = partials.grid.hop_s
    frames = len(partials.grid.frames)
    # The first and last columns hold no points, so that nothing spreads from frame to frame.
    warped = np.log1p(partials.frequency_hz / _CORNER_HZ) * (_CORNER_HZ / _COLUMN_HZ)
    column = warped.astype(int) + 1
    columns = int(column.max(initial=0)) + 2
    cell = frame_indices(partials) * columns + column

    def tabulated(values: Array) -> Array:
        """Add each value to its cell, and half of it to the two cells beside that."""
        table = np.bincount(cell, values, frames * columns).astype(np.float32)
        table[1:-1] += (table[:-2] + table[2:]) / 2
        return table.reshape(frames, columns)

    voice = tabulated(power * on_harmonic)
    rest = tabulated(power * (1 - on_harmonic))
    return _History(
        voice_in_room=trail(voice, hop_s, ROOM_DECAY_S).take(cell),
        voice_in_hall=trail(voice, hop_s, HALL_DECAY_S).take(cell),
        rest_before=trail(rest, hop_s, HALL_DECAY_S).take(cell),
        rest_after=trail(rest[::-1], hop_s, HALL_DECAY_S)[::-1].take(cell),
        rest_amplitude=moving_mean(np.sqrt(rest), _AROUND_S, hop_s).take(cell).clip(0),
    )
