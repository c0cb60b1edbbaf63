"""One gap, restored from the sound on both sides, and the tests that a trial repair allows.

Each cell of its spectrogram becomes `trust · prediction + (1 - trust) · gain · recorded`. `trust`
is high where the linear predictions from the two sides agree, or where too little is left. So tonal
sound is predicted, and noisy sound is amplified.

Each function takes the samples of one channel, and the gap's start and stop in them.
"""

import numpy as np

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array

FADE_S = 0.005
"""The time on either side of a gap in which its correction fades."""
_SIDE_S = 0.09  # on either side, from which the predictors learn
_FLANK_S = 0.03  # on either side, whose level is to be restored
_PREDICTOR_S = 0.02  # that a predictor spans, if that needs no more than the most poles
_MOST_POLES = 1024
# Hz: at a higher rate the predictor spans too little, and its error is mostly ultrasonic noise.
_AUDIO_RATE = 48_000
_WINDOW_S = 0.008  # short enough to follow a dropout's edges

_LOG_BIAS = 0.15  # nepers by which the logarithm of a fluctuating level reads low
_LIVE_SHARE = (
    1e-5  # of the loudest band's power: fainter bands hold only noise, which loses nothing
)
_CERTAIN_LOSS = (0.4, 0.8)  # nepers between which a loss goes from chance to certain
_NEEDED_GAIN = (1.05, 1.4)  # between these, a cell goes from being left to taking the predictions
_MOST_GAIN = (8.0, 30.0)  # between these, what is left under the gap goes from usable to mere noise
# Two predictions agree not at all once their difference has 1 / this of their summed power.
# Unrelated sounds have all of it.
_STRICTNESS = 1.5
# Of the distance from the sides: any filling comes a little nearer, so a true repair must do more.
_NEARER = 0.9


def correction(samples: Array, start: int, stop: int, rate: int) -> tuple[slice, Array]:
    """Return where the samples are to change, and what is to be added there.

    Both are empty if the gap is too near an end of the samples.
    """
    margin = round(FADE_S * rate)
    start = start - margin
    stop = stop + margin
    side = min(round(_SIDE_S * rate), start, len(samples) - stop)
    if side <= _FLANK_S * rate / 2:
        return slice(0, 0), np.zeros(0)
    excerpt = np.array(samples[start - side : stop + side], np.float64)
    change = (_restored(excerpt, side, rate) - excerpt)[side:-side]
    index = np.arange(stop - start)
    from_nearer_end = np.minimum(index, index[::-1])
    fade = np.minimum(from_nearer_end / margin, 1)
    return slice(start, stop), fade * change


def fits_better(samples: Array, start: int, stop: int, rate: int) -> bool:
    """Tell whether the correction brings a gap's spectrum clearly nearer to those of its sides."""
    where, change = correction(samples, start, stop, rate)
    size = len(change)
    sides = [
        samples[first : first + size]
        for first in (where.start - size, where.stop)
        if 0 <= first <= len(samples) - size
    ]
    if not size or not sides:
        return False
    frames = np.array([samples[where], samples[where] + change, *sides])
    damaged, mended, *around = np.abs(np.fft.rfft(frames * dsp.hann(size)))
    # Square roots let weak partials count too.
    target = np.sqrt(np.mean(around, axis=0))
    distance_damaged = np.linalg.norm(np.sqrt(damaged) - target)
    distance_mended = np.linalg.norm(np.sqrt(mended) - target)
    return bool(distance_mended < _NEARER * distance_damaged)


def continuation_db(samples: Array, start: int, stop: int, rate: int) -> float:
    """Measure how well the sound before a gap foretells the waveform after it.

    This is the prediction gain of the first difference. A new note has other phases, and so none.
    """
    factor = round(rate / _AUDIO_RATE)
    if factor > 1:
        first = max(start - round(_SIDE_S * rate), 0)
        end = min(stop + round(_FLANK_S * rate), len(samples))
        positions = np.arange(first, end, factor, dtype=float)
        samples = dsp.resample(samples[:, None], positions, bandwidth=1 / factor)[:, 0]
        start = (start - first) // factor
        stop = (stop - first) // factor
        rate = rate // factor
    before = samples[max(start - round(_SIDE_S * rate), 0) : start]
    slopes = np.diff(samples[stop : stop + round(_FLANK_S * rate)])
    length = stop - start
    predicted = dsp.predict(before, length + len(slopes) + 1, order=_order(rate))
    error = slopes - np.diff(predicted[length:])
    gain = (np.sum(slopes**2) + dsp.SILENT) / (np.sum(error**2) + dsp.SILENT)
    return float(10 * np.log10(gain))


def depth_of(samples: Array, start: int, stop: int, rate: int) -> float:
    """Return the dB by which a gap's middle half is below its flanks.

    It is measured in level, or in treble if that has lost more.
    """
    flank = round(_FLANK_S * rate)
    quarter = (stop - start) // 4
    flanks = np.r_[samples[max(start - flank, 0) : start], samples[stop : stop + flank]]
    middle = samples[start + quarter : stop - quarter]
    ratios = _power_and_treble(flanks) / _power_and_treble(middle)
    return float(10 * np.log10(ratios.max()))


def _power_and_treble(samples: Array) -> Array:
    """Return the power of the samples, and that of their first difference."""
    return np.array([np.mean(samples**2), np.mean(np.diff(samples) ** 2)]) + 1e-12


def _order(rate: int) -> int:
    return min(round(_PREDICTOR_S * rate), _MOST_POLES)


def _restored(excerpt: Array, side: int, rate: int) -> Array:
    """Restore the middle of an excerpt whose ends, of `side` samples each, are undamaged."""
    length = len(excerpt) - 2 * side
    order = _order(rate)
    # As recorded, with the gap predicted from before it, and with it predicted from after it.
    versions = np.repeat(excerpt[:, None], 3, axis=1)
    versions[side:-side, 1] = dsp.predict(excerpt[:side], length, order=order)
    versions[side:-side, 2] = dsp.predict(excerpt[-side:][::-1], length, order=order)[::-1]
    frames = Frames.of(Audio(versions, rate), window_s=_WINDOW_S)
    recorded, forward, backward = frames.values.transpose(1, 0, 2)

    centres = np.array(frames.centres)
    gap_stop = side + length
    flank = _FLANK_S * rate
    is_before = (centres < side) & (centres > side - flank)
    is_inside = (centres >= side) & (centres <= gap_stop)
    is_after = (centres > gap_stop) & (centres < gap_stop + flank)
    progress = ((centres - side) / length).clip(0, 1)[:, None]  # through the gap

    gain = _lost_gain(_band_power(recorded), is_before, is_inside, is_after, progress)
    gain_needed = np.interp(gain, _NEEDED_GAIN, (0, 1))
    only_noise = np.interp(gain, _MOST_GAIN, (0, 1))
    trust = np.maximum(_agreement(forward, backward, is_inside) * gain_needed, only_noise)
    prediction = (1 - progress) * forward + progress * backward
    restored = trust * prediction + (1 - trust) * gain * recorded
    return frames.to_audio(restored[:, None].astype(np.complex64)).samples[:, 0]


def _band_power(spectra: Array) -> Array:
    """Return the power of (frames, bins) spectra, averaged over neighbouring bins."""
    return dsp.smooth(dsp.power(spectra), 1, 5) + 1e-18


def _lost_gain(
    power: Array, is_before: Array, is_inside: Array, is_after: Array, progress: Array
) -> Array:
    """Return the gain that brings each cell of a (frames, bins) power back to the flanks' level.

    The masks tell which frames are in the gap and in its flanks. `progress` goes from 0 to 1 over
    the gap's frames.
    """
    before = power[is_before].mean(axis=0)
    after = power[is_after].mean(axis=0)
    log_expected = (1 - progress) * np.log(before) + progress * np.log(after)
    loss = dsp.smooth(0.5 * (log_expected - np.log(power)), 1, 9)  # in nepers

    # Single cells are too noisy to go by, so the loss is taken as a shape in time times a depth at
    # each frequency.
    is_live = np.minimum(before, after) > _LIVE_SHARE * before.max()
    shape = np.maximum(loss[:, is_live].mean(axis=1) - _LOG_BIAS, 0)
    shape[~is_inside] = 0
    depth = np.maximum((shape @ (loss - _LOG_BIAS)) / (shape @ shape + 1e-9), 0)
    depth *= np.interp(depth * shape.max(), _CERTAIN_LOSS, (0, 1))
    return np.exp(np.outer(shape, depth))


def _agreement(forward: Array, backward: Array, is_inside: Array) -> Array:
    """Return how well two predictions' spectra agree over the gap, from 0 to 1 in each bin."""
    difference = _band_power(forward - backward)[is_inside].sum(axis=0)
    total = (_band_power(forward) + _band_power(backward))[is_inside].sum(axis=0)
    return np.maximum(1 - _STRICTNESS * difference / total, 0) ** 2
