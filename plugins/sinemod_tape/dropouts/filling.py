"""Restores dropouts from the sound on both sides."""

import numpy as np

from sinemod import Audio, Frames, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.dropouts.detection import Dropouts

_SIDE_S = 0.09
_ORDER_S = 0.02
_WINDOW_S = 0.008
_FLANK_S = 0.03
_MOST_GAIN = (8.0, 30.0)  # between these, what is left under the dropout goes from usable to mere noise
_FADE_S = 0.005
_LOG_BIAS = 0.15  # nepers by which the logarithm of a fluctuating level reads low
_REAL_LOSS = (0.4, 0.8)  # nepers: between these, a loss goes from chance to certain


@stage(context_s=0.4)
def fill_dropouts(audio: Audio, dropouts: Dropouts) -> Audio:
    """Restore each dropout. Nothing changes more than 5 ms from one.

    Partials are continued into it from both sides, and used where the two continuations agree or nothing is left.
    Elsewhere what is left is lifted back to the level of the sides, frequency by frequency.
    """
    if not len(rows := dropouts.within(audio)):
        return audio
    samples, side, margin = audio.samples.copy(), round(_SIDE_S * audio.rate), round(_FADE_S * audio.rate)
    for start, stop, channel in np.add(rows, (-margin, margin, 0)):
        reach = min(side, start, len(samples) - stop)
        if reach > _FLANK_S * audio.rate / 2:
            excerpt = np.array(audio.samples[start - reach : stop + reach, channel], np.float64)
            fade = np.minimum(np.minimum(np.arange(stop - start), np.arange(stop - start)[::-1]) / margin, 1)
            samples[start:stop, channel] += fade * (_restored(excerpt, reach, audio.rate) - excerpt)[reach:-reach]
    return audio.with_samples(samples)


def _restored(excerpt: Array, reach: int, rate: int) -> Array:
    """The excerpt's ends, `reach` samples each, are sound."""
    length, order = len(excerpt) - 2 * reach, min(round(_ORDER_S * rate), 1024)
    versions = np.repeat(excerpt[:, None], 3, axis=1)
    versions[reach:-reach, 1] = dsp.predict(excerpt[:reach], length, order=order)
    versions[reach:-reach, 2] = dsp.predict(excerpt[-reach:][::-1], length, order=order)[::-1]
    frames = Frames.of(Audio(versions, rate), window_s=_WINDOW_S)
    heard, forward, backward = frames.values.transpose(1, 0, 2)
    centres = np.array(frames.centres)
    place = ((centres - reach) / length).clip(0, 1)[:, None]
    inside = (centres >= reach) & (centres <= reach + length)

    def band_power(values: Array) -> Array:
        return dsp.smooth(np.square(np.abs(values)), 1, 5) + 1e-18

    power, flank = band_power(heard), _FLANK_S * rate
    before = power[(centres < reach) & (centres > reach - flank)].mean(axis=0)
    after = power[(centres > reach + length) & (centres < reach + length + flank)].mean(axis=0)
    loss = dsp.smooth(0.5 * ((1 - place) * np.log(before) + place * np.log(after) - np.log(power)), 1, 9)
    # Single cells are too noisy to go by, so the loss is taken as a shape in time times a depth at each frequency.
    live = np.minimum(before, after) > 1e-5 * before.max()
    shape = np.maximum(loss[:, live].mean(axis=1) - _LOG_BIAS, 0) * inside
    depth = np.maximum((shape @ (loss - _LOG_BIAS)) / (shape @ shape + 1e-9), 0)
    depth *= np.interp(depth * shape.max(), _REAL_LOSS, (0, 1))
    gain = np.exp(np.outer(shape, depth))

    apart = band_power(forward - backward)[inside].sum(axis=0)
    agreement = np.maximum(1 - 1.5 * apart / (band_power(forward) + band_power(backward))[inside].sum(axis=0), 0) ** 2
    trust = np.maximum(agreement * np.interp(gain, (1.05, 1.4), (0, 1)), np.interp(gain, _MOST_GAIN, (0, 1)))
    values = trust * ((1 - place) * forward + place * backward) + (1 - trust) * gain * heard
    return frames.to_audio(values[:, None].astype(np.complex64)).samples[:, 0]
