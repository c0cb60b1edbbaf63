"""Signal processing on plain arrays. Nothing here knows of stages, recipes or files."""

from sinemod.dsp import vectors
from sinemod.dsp.decimation import decimation_factor
from sinemod.dsp.detection import find_sinusoids
from sinemod.dsp.filters import bilinear, sosfilt
from sinemod.dsp.fitting import (
    Sinusoids,
    cramer_rao,
    fit_amplitudes,
    fit_sinusoids,
    ml_frequency,
    refine_sinusoids,
)
from sinemod.dsp.formants import formant_gains
from sinemod.dsp.harmonics import nearest_harmonic
from sinemod.dsp.jit import Array, kernel, loop, subroutine
from sinemod.dsp.layers import Layers, Tensor, sigmoid
from sinemod.dsp.layout import interleaved
from sinemod.dsp.masks import true_runs
from sinemod.dsp.oscillators import oscillate
from sinemod.dsp.patches import Patches
from sinemod.dsp.paths import best_path
from sinemod.dsp.planning import (
    Plan,
    ResolutionRule,
    audible_bias_hz,
    plan,
    window_for_floor,
    window_length,
    zero_padding,
)
from sinemod.dsp.prediction import burg, predict
from sinemod.dsp.qifft import interpolate_peak, interpolation_bias, parabola, qifft
from sinemod.dsp.resampling import resample
from sinemod.dsp.smoothing import running_median, smooth
from sinemod.dsp.stft import fast_size, overlap_add, power, spectra
from sinemod.dsp.strings import fit_string
from sinemod.dsp.tracks import successors
from sinemod.dsp.units import SILENT, TINY, hz_to_midi, midi_to_hz
from sinemod.dsp.whitening import noise_spectrum, whiten
from sinemod.dsp.windows import Window, WindowName, hann

__all__ = [
    "SILENT",
    "TINY",
    "Array",
    "Layers",
    "Patches",
    "Plan",
    "ResolutionRule",
    "Sinusoids",
    "Tensor",
    "Window",
    "WindowName",
    "audible_bias_hz",
    "best_path",
    "bilinear",
    "burg",
    "cramer_rao",
    "decimation_factor",
    "fast_size",
    "find_sinusoids",
    "fit_amplitudes",
    "fit_sinusoids",
    "fit_string",
    "formant_gains",
    "hann",
    "hz_to_midi",
    "interleaved",
    "interpolate_peak",
    "interpolation_bias",
    "kernel",
    "loop",
    "midi_to_hz",
    "ml_frequency",
    "nearest_harmonic",
    "noise_spectrum",
    "oscillate",
    "overlap_add",
    "parabola",
    "plan",
    "power",
    "predict",
    "qifft",
    "refine_sinusoids",
    "resample",
    "running_median",
    "sigmoid",
    "smooth",
    "sosfilt",
    "spectra",
    "subroutine",
    "successors",
    "true_runs",
    "vectors",
    "whiten",
    "window_for_floor",
    "window_length",
    "zero_padding",
]
