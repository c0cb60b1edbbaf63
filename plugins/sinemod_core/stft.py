"""Framing: which window, how long, and how much zero-padding."""

from typing import Annotated

from pydantic import Field

from sinemod import Audio, FrameGrid, RecipeError, Spectrogram, dsp, stage

MAX_WINDOW_S = 2.0  # a longer window's context would outgrow a segment
_SHORTEST_WINDOW = 5  # samples


def _window_s(resolution_hz: float, window_ms: float | None, window: dsp.WindowName) -> float:
    """Return the window's length: the one that was set, or else what the resolution needs."""
    seconds = window_ms / 1000 if window_ms else dsp.Window(window).resolving_bins / resolution_hz
    if seconds > MAX_WINDOW_S:
        raise RecipeError(
            f"a resolution of {resolution_hz:g} Hz needs a {window} window of over "
            f"{MAX_WINDOW_S:g} s"
        )
    return seconds


def _context_s(
    resolution_hz: float, window_ms: float | None, window: dsp.WindowName, overlap: float
) -> float:
    """Return half a window, plus the frames of context that later stages need.

    Those stages cannot ask for the frames themselves, since they do not know how long a hop is.
    """
    return _window_s(resolution_hz, window_ms, window) * (0.5 + FrameGrid.CONTEXT_FRAMES / overlap)


@stage(context_s=_context_s)
def stft(
    audio: Audio,
    *,
    resolution_hz: Annotated[float, Field(ge=1.5, le=1000)] = 60.0,
    window: dsp.WindowName = "hann",
    window_ms: Annotated[float, Field(ge=1, le=1000 * MAX_WINDOW_S)] | None = None,
    overlap: Annotated[float, Field(ge=1, le=32)] = 4.0,
    bias_percent: Annotated[float, Field(ge=0.01, le=10)] = 0.5,
) -> Spectrogram:
    """Cut audio into overlapping zero-phase frames and take their spectra.

    Args:
        resolution_hz: The least spacing between sinusoids that are to be measured apart. It sets
            the window's length.
        window: The window's shape.
        window_ms: The window's length, in place of the resolution.
        overlap: Frames per window length.
        bias_percent: The error allowed to an uncorrected parabolic peak, in percent of a bin. It
            sets the zero-padding.
    """
    shape = dsp.Window(window)
    length = round(_window_s(resolution_hz, window_ms, window) * audio.rate)
    # The spacing that a window of that many whole samples resolves.
    spacing_hz = shape.resolving_bins * audio.rate / max(length, _SHORTEST_WINDOW)
    plan = dsp.plan(spacing_hz, audio.rate, window=shape, bias_percent=bias_percent)
    hop = max(1, round(plan.length / overlap))
    return Spectrogram(audio, shape.samples(plan.length), hop, plan.fft_size)
