"""One dropout, restored from the sound on both sides."""

import numpy as np

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array

LONGEST_MARK_S = 0.7
"""Of a dropout that the user marks. A longer row asks for the suspected ones in it."""
_SIDE_S = 0.09  # on either side, from which the predictors learn
_FLANK_S = 0.03  # on either side, whose level is to be restored
# Between these, what is left under the dropout goes from usable to mere noise.
_MOST_GAIN = (8.0, 30.0)
FADE_S = 0.005
"""On either side, in which the correction fades."""
# Of the distance from the sides: any filling comes a little nearer, so a true repair must do more.
_NEARER = 0.9
_LOG_BIAS = 0.15  # nepers by which the logarithm of a fluctuating level reads low
_NEEDED_GAIN = (1.05, 1.4)  # between these, a cell goes from being left to taking the continuations
# Hz: at a higher rate the predictor spans too little, and its error is mostly ultrasonic noise.
_AUDIO_RATE = 48_000


def correction(samples: Array, start: int, stop: int, rate: int) -> tuple[slice, Array]:
    """Return where one channel is to change, and what is to be added there."""
    margin = round(FADE_S * rate)
    start = start - margin
    stop = stop + margin
    reach = min(round(_SIDE_S * rate), start, len(samples) - stop)
    if reach <= _FLANK_S * rate / 2:
        return slice(0, 0), np.zeros(0)
    excerpt = np.array(samples[start - reach : stop + reach], np.float64)
    fade = np.minimum(
        np.minimum(np.arange(stop - start), np.arange(stop - start)[::-1]) / margin, 1
    )
    return slice(start, stop), fade * (_restored(excerpt, reach, rate) - excerpt)[reach:-reach]


def fits_better(samples: Array, start: int, stop: int, rate: int) -> bool:
    """Tell whether the correction brings the dropout's spectrum clearly nearer to the spectra on its two sides."""
    where, change = correction(samples, start, stop, rate)
    size = len(change)
    sides = [
        samples[at : at + size]
        for at in (where.start - size, where.stop)
        if 0 <= at <= len(samples) - size
    ]
    if not size or not sides:
        return False
    frames = np.array([samples[where], samples[where] + change, *sides])
    damaged, mended, *around = np.abs(np.fft.rfft(frames * dsp.hann(size)))
    wanted = np.sqrt(np.mean(around, axis=0))
    return bool(
        np.linalg.norm(np.sqrt(mended) - wanted)
        < _NEARER * np.linalg.norm(np.sqrt(damaged) - wanted)
    )


def continuation_db(samples: Array, start: int, stop: int, rate: int) -> float:
    """Measure how well the sound before a dropout foretells the waveform after it. A new note has other phases."""
    if (factor := round(rate / _AUDIO_RATE)) > 1:
        first = max(start - round(_SIDE_S * rate), 0)
        positions = np.arange(
            first, min(stop + round(_FLANK_S * rate), len(samples)), factor, dtype=float
        )
        samples = dsp.resample(samples[:, None], positions, bandwidth=1 / factor)[:, 0]
        start = (start - first) // factor
        stop = (stop - first) // factor
        rate = rate // factor
    after = np.diff(samples[stop : stop + round(_FLANK_S * rate)])
    before = samples[max(start - round(_SIDE_S * rate), 0) : start]
    foretold = np.diff(
        dsp.predict(before, stop - start + len(after) + 1, order=_order(rate))[stop - start :]
    )
    return float(
        10
        * np.log10((np.sum(after**2) + dsp.SILENT) / (np.sum((after - foretold) ** 2) + dsp.SILENT))
    )


def depth_of(samples: Array, start: int, stop: int, rate: int) -> float:
    """Return the dB by which a dropout's middle half is below its sides, in level or, if that is more, in treble."""
    flank = round(_FLANK_S * rate)
    quarter = (stop - start) // 4
    around = np.r_[samples[max(start - flank, 0) : start], samples[stop : stop + flank]]
    inside = samples[start + quarter : stop - quarter]
    sides, middle = (
        np.array([np.mean(part**2), np.mean(np.diff(part) ** 2)]) + 1e-12
        for part in (around, inside)
    )
    return float(10 * np.log10((sides / middle).max()))


def _order(rate: int) -> int:
    return min(round(0.02 * rate), 1024)


def _restored(excerpt: Array, reach: int, rate: int) -> Array:
    """Restore the middle of an excerpt whose ends, of `reach` samples each, are undamaged."""
    length = len(excerpt) - 2 * reach
    order = _order(rate)
    versions = np.repeat(excerpt[:, None], 3, axis=1)
    versions[reach:-reach, 1] = dsp.predict(excerpt[:reach], length, order=order)
    versions[reach:-reach, 2] = dsp.predict(excerpt[-reach:][::-1], length, order=order)[::-1]
    # Short enough to follow a dropout's edges.
    frames = Frames.of(Audio(versions, rate), window_s=0.008)
    heard, forward, backward = frames.values.transpose(1, 0, 2)
    centres = np.array(frames.centres)
    place = ((centres - reach) / length).clip(0, 1)[:, None]
    inside = (centres >= reach) & (centres <= reach + length)

    def band_power(values: Array) -> Array:
        return dsp.smooth(dsp.power(values), 1, 5) + 1e-18

    power = band_power(heard)
    flank = _FLANK_S * rate
    before = power[(centres < reach) & (centres > reach - flank)].mean(axis=0)
    after = power[(centres > reach + length) & (centres < reach + length + flank)].mean(axis=0)
    loss = dsp.smooth(
        0.5 * ((1 - place) * np.log(before) + place * np.log(after) - np.log(power)), 1, 9
    )
    # Single cells are too noisy to go by, so the loss is taken as a shape in time times a depth at
    # each frequency.
    # Fainter bands hold only noise, which loses nothing.
    live = np.minimum(before, after) > 1e-5 * before.max()
    shape = np.maximum(loss[:, live].mean(axis=1) - _LOG_BIAS, 0) * inside
    depth = np.maximum((shape @ (loss - _LOG_BIAS)) / (shape @ shape + 1e-9), 0)
    # In nepers, a loss goes from chance to certain.
    depth *= np.interp(depth * shape.max(), (0.4, 0.8), (0, 1))
    gain = np.exp(np.outer(shape, depth))

    apart = band_power(forward - backward)[inside].sum(axis=0)
    both = (band_power(forward) + band_power(backward))[inside].sum(axis=0)
    agreement = np.maximum(1 - 1.5 * apart / both, 0) ** 2  # of the two continuations
    trust = np.maximum(
        agreement * np.interp(gain, _NEEDED_GAIN, (0, 1)), np.interp(gain, _MOST_GAIN, (0, 1))
    )
    values = trust * ((1 - place) * forward + place * backward) + (1 - trust) * gain * heard
    return frames.to_audio(values[:, None].astype(np.complex64)).samples[:, 0]
