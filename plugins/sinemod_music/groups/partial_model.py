"""A trained estimate of how much of each partial is the voice's.

Each point's features are encoded, and pooled in its band. Convolutions over bands and frames show
how the voice's spectrum goes on around it, and the point's share follows from that and its own
features.
"""

import math
from typing import NamedTuple

import numpy as np

from sinemod import Partials, Pitch
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.arrays import LEAST_AMPLITUDE, moving_mean
from sinemod_music.groups import bands
from sinemod_music.groups.comb import DECAYS_S, Comb, free_of, trail
from sinemod_music.pitch.phrases import Singing
from sinemod_music.tracks import Tracks, waver_cents

# Features.
_POINT_WIDTH = 24
_BAND_WIDTH = 32
# Time constants along a track.
_BRIEF_S = 0.06
_NOTE_S = 0.2
# Of a measured slope: in bins a window, and as a share of itself.
_SLOPE_ERROR_BINS = 0.15
_SLOPE_ERROR = 0.3
_MOST_HARMONICS = 64  # that are told apart
# Of the frequency in a second; a standard deviation.
_FAST_GLIDE = 0.5
_WIDE_WAVER_CENTS = 25.0
# A cell of frequency is this wide, and widens from there up.
_CELL_HZ = 6.0
_CORNER_HZ = 700.0
_AROUND_S = 2.5  # over which the accompaniment and the room are judged


class PointFeatures(NamedTuple):
    """Each feature has a value for each point, and is scaled to about -1 to 1."""

    level: Array
    """Against the mix around that time."""
    share_of_frame: Array
    height: Array
    harmonic: Array
    """The logarithm of its frequency over the pitch."""
    sounding: Array
    pitched: Array
    beside: Array
    on_harmonic: Array
    near_harmonic: Array
    """The cosine of its place between two harmonics."""
    harmonicity: Array
    """How near its track stays to a harmonic while the voice sounds."""
    lasting_harmonicity: Array
    on_harmony: Array
    """How near it is to a harmonic of a second voice."""
    harmony: Array
    """The same along its track."""
    follows: Array
    """The log likelihood ratio that it glides with the pitch, against holding still."""
    vibrato: Array
    """The same along its track."""
    glide: Array
    pitch_glide: Array
    waver: Array
    early: Array
    """How loud its track was before the voice came onto it, over how loud it is now: 0 for a shared onset."""
    late: Array
    """And after the voice left it."""
    swell: Array
    """Its level over its track's."""
    length: Array
    """Of its track."""
    over_lower: Array
    """Its level over that of the harmonic below."""
    over_higher: Array
    astray: Array
    """How much of it comes from elsewhere than the voice's place in the image."""
    brief_trail: Array
    """Its level over what a room would leave of the voice's earlier harmonics at its frequency."""
    long_trail: Array
    """The same for a hall."""
    inherited: Array
    """How much of the earlier power at its frequency was on the voice's harmonics."""
    held: Array
    """Its level over that at its frequency in the seconds around, where the voice is elsewhere."""
    foreshadowed: Array
    """Its level over that at its frequency just afterwards, off the voice's harmonics."""
    lingering: Array
    roominess: Array
    """How much of the voice's harmonics in the seconds around comes from elsewhere than its place."""
    rests_astray: Array
    """The same for all other points."""


class Features(NamedTuple):
    points: Tensor
    """The `PointFeatures`, shaped (points, features)."""
    cell: Tensor
    """Each point's frame and band, as one rising number."""
    weight: Tensor
    """Its part in that cell."""
    levels: Tensor
    """Shaped (1, frames, bands, 2): each cell's level and height."""


def features(partials: Partials, pitch: Pitch, comb: Comb, along: Array) -> Features:
    """Compute the model's features. `along` is each point's amplitude in the voice's direction."""
    frame = partials.frame - partials.grid.frames.start
    frames = len(partials.grid.frames)
    cell = frame * bands.BANDS + bands.band_of(partials.frequency_hz).astype(int)
    power = np.bincount(cell, along**2, frames * bands.BANDS).reshape(frames, bands.BANDS)
    loud = bands.loudness(power.sum(axis=1), partials.grid.hop_s)
    points = np.array(
        _of_points(partials, pitch, comb, along, power.sum(axis=1), loud), np.float32
    ).T
    levels = np.stack(np.broadcast_arrays(bands.level(power, loud[:, None]), bands.HEIGHTS), axis=2)
    weight = along / np.bincount(cell, along)[cell]
    return Features(
        points, cell, weight.astype(np.float32)[:, None], levels[None].astype(np.float32)
    )


def forward(layers: Layers, inputs: Features) -> Tensor:
    """Return each point's log odds of the voice's share in what comes from its place, and in what does not."""
    points = layers.dense("point", inputs.points, _POINT_WIDTH)
    shape = inputs.levels.shape[:3]
    pooled = layers.scatter_add(points * inputs.weight, inputs.cell, math.prod(shape)).reshape(
        *shape, -1
    )
    state = layers.linear("pooled", pooled, _BAND_WIDTH) + layers.linear(
        "levels", inputs.levels, _BAND_WIDTH
    )
    state = layers.relu(layers.residual("bands", state, bands.CONVOLUTIONS))
    around = layers.linear("around", state, _POINT_WIDTH).reshape(-1, _POINT_WIDTH)
    joined = layers.relu(
        layers.linear("joined", points, _POINT_WIDTH) + layers.gather(around, inputs.cell)
    )
    return layers.linear("output", layers.dense("hidden", joined, _POINT_WIDTH), 2)


def _of_points(
    partials: Partials, pitch: Pitch, comb: Comb, level: Array, frame_power: Array, loud: Array
) -> PointFeatures:
    tracks = Tracks(partials)
    frame = partials.frame - partials.grid.frames.start
    hz = partials.frequency_hz
    time_s = np.array(partials.grid.frames) * partials.grid.hop_s
    nearness = comb.nearness(frame, hz)
    sounding = comb.sounding[frame]
    # 50 Hz stands in where there is no pitch.
    place = hz / np.maximum(comb.fundamental_hz, 50.0)[frame]
    on_harmonic = nearness * sounding
    free = free_of(sounding, nearness)
    on_harmony = np.zeros(len(partials), np.float32)
    if isinstance(pitch, Singing) and pitch.harmony is not None:
        second = Comb.of(pitch.harmony, time_s, partials.grid.hop_s, comb.window_s)
        on_harmony = second.nearness(frame, hz) * second.sounding[frame]

    # Errors of slope have heavy tails, so they are taken to follow Cauchy's distribution.
    slope = partials.slope_hz_s
    expected = comb.glide[frame] * hz
    variance = (_SLOPE_ERROR_BINS / comb.window_s**2) ** 2 + _SLOPE_ERROR**2 * (
        slope**2 + expected**2
    )
    follows = np.log((variance + slope**2) / (variance + (slope - expected) ** 2))

    harmonic = frame * _MOST_HARMONICS + np.rint(place).clip(1, _MOST_HARMONICS - 2).astype(int)
    harmonics = np.bincount(harmonic, level * nearness, len(time_s) * _MOST_HARMONICS)

    def over(other: Array) -> Array:
        return np.tanh(np.log(level / (other + LEAST_AMPLITUDE)) / 2)

    hop_s = partials.grid.hop_s
    power = np.square(level)
    whole = partials.phasor.shape[1] * np.square(partials.amplitude) + LEAST_AMPLITUDE**2
    astray = np.maximum(1 - power / whole, 0)
    cell, sung, unsung = _by_frequency(partials, whole * on_harmonic, whole * (1 - on_harmonic))
    brief, long = (trail(sung, hop_s, decay_s).take(cell) for decay_s in DECAYS_S)
    earlier = trail(unsung, hop_s, DECAYS_S[1]).take(cell)

    def astray_of(weight: Array) -> Array:
        sums = (np.bincount(frame, own, len(time_s)) for own in (weight * astray, weight))
        part, total = (moving_mean(own, _AROUND_S, hop_s) for own in sums)
        return 2 * np.sqrt(np.maximum(part, 0) / (np.maximum(total, 0) + LEAST_AMPLITUDE))[frame]

    return PointFeatures(
        level=bands.level(level**2, loud[frame]),
        share_of_frame=level / np.sqrt(frame_power[frame]),
        height=bands.band_of(hz) * (2 / bands.BANDS) - 1,
        harmonic=np.log(place) / 2,
        sounding=sounding,
        pitched=(pitch.at(time_s).frequency_hz > 0)[frame],
        beside=comb.beside[frame],
        on_harmonic=on_harmonic,
        near_harmonic=np.cos(2 * np.pi * place.clip(0.5).astype(np.float32)) * sounding,
        harmonicity=tracks.mean(on_harmonic, level, _BRIEF_S),
        lasting_harmonicity=tracks.mean(on_harmonic, level, _NOTE_S),
        on_harmony=on_harmony,
        harmony=tracks.mean(on_harmony, level, _BRIEF_S),
        follows=follows * sounding / 2,
        vibrato=tracks.mean(follows * on_harmonic, level, _NOTE_S),
        glide=np.tanh(np.abs(slope) / hz / _FAST_GLIDE),
        pitch_glide=np.tanh(np.abs(comb.glide) / _FAST_GLIDE)[frame],
        waver=np.tanh(waver_cents(partials, _NOTE_S) / _WIDE_WAVER_CENTS),
        early=np.tanh(
            tracks.before(free * level, _NOTE_S) / (tracks.before(free, _NOTE_S) + 0.5) / level
        ),
        late=np.tanh(
            tracks.after(free * level, _NOTE_S) / (tracks.after(free, _NOTE_S) + 0.5) / level
        ),
        swell=2 * over(tracks.mean(level, np.ones(len(level)), _BRIEF_S)),
        length=tracks.around(np.ones(len(level)), _NOTE_S) * partials.grid.hop_s / _NOTE_S - 1,
        over_lower=over(harmonics[harmonic - 1]),
        over_higher=over(harmonics[harmonic + 1]),
        astray=2 * np.sqrt(astray),
        brief_trail=over(np.sqrt(brief)),
        long_trail=over(np.sqrt(long)),
        inherited=2 * long / (long + earlier + power / 100),
        held=over(moving_mean(np.sqrt(unsung), _AROUND_S, hop_s).take(cell).clip(0)),
        foreshadowed=over(np.sqrt(trail(unsung[::-1], hop_s, DECAYS_S[1])[::-1].take(cell))),
        lingering=comb.lingering[frame],
        roominess=astray_of(level * on_harmonic),
        rests_astray=astray_of(level * (1 - on_harmonic)),
    )


def _by_frequency(partials: Partials, *values: Array) -> tuple[Array, ...]:
    """Return each point's flat index in a table of frames and frequencies, and such a table of each of the values.

    A value counts in its own cell and in the two beside it, because reverberation breaks tracks and
    blurs them.
    """
    frames = len(partials.grid.frames)
    frame = partials.frame - partials.grid.frames.start
    column = (np.log1p(partials.frequency_hz / _CORNER_HZ) * (_CORNER_HZ / _CELL_HZ)).astype(
        int
    ) + 1
    columns = int(column.max(initial=0)) + 2
    cell = frame * columns + column
    tables = []
    for value in values:
        own = np.bincount(cell, value, frames * columns).astype(np.float32)
        own[1:-1] += (own[:-2] + own[2:]) / 2
        tables.append(own.reshape(frames, columns))
    return cell, *tables
