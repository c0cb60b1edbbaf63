"""Signal processing on plain arrays. Nothing here knows of stages, recipes or files."""

from sinemod.dsp.jit import Array, kernel
from sinemod.dsp.oscillators import oscillate
from sinemod.dsp.paths import best_path
from sinemod.dsp.planning import ResolutionRule, window_length, zero_padding
from sinemod.dsp.prediction import burg, predict
from sinemod.dsp.qifft import interpolation_bias, parabola
from sinemod.dsp.resampling import resample
from sinemod.dsp.smoothing import running_median, smooth
from sinemod.dsp.stft import fast_size, overlap_add, spectra
from sinemod.dsp.tracks import successors
from sinemod.dsp.windows import Window, WindowName

__all__ = [
    "Array",
    "ResolutionRule",
    "Window",
    "WindowName",
    "best_path",
    "burg",
    "fast_size",
    "interpolation_bias",
    "kernel",
    "oscillate",
    "overlap_add",
    "parabola",
    "predict",
    "resample",
    "running_median",
    "smooth",
    "spectra",
    "successors",
    "window_length",
    "zero_padding",
]
