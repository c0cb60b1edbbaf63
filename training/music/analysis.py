"""The steps of the built-in recipes that come before the models, called directly."""

from sinemod import Audio, Partials, Peaks
from sinemod_core.peaks import peaks
from sinemod_core.stft import stft
from sinemod_core.track import track
from sinemod_music.pitch.foreground import foreground


def for_melody(audio: Audio, mix_window_ms: float) -> tuple[Partials, Peaks]:
    """Find the foreground's partials, and the peaks of the mix as `melody` or the vocal recipes do."""
    spectrum = stft(foreground(audio), window_ms=64, overlap=6.4, bias_percent=1)
    partials = track(peaks(spectrum, threshold_db=0, range_db=50, max_hz=5500))
    return partials, of_mix(audio, mix_window_ms)


def of_mix(audio: Audio, window_ms: float) -> Peaks:
    spectrum = stft(audio, window_ms=window_ms, overlap=window_ms / 20, bias_percent=1)
    return peaks(spectrum, threshold_db=2 * (window_ms > 64), range_db=50, max_hz=5500)


def for_notes(audio: Audio) -> Partials:
    spectrum = stft(audio, window_ms=100, overlap=5, bias_percent=1)
    return track(peaks(spectrum, threshold_db=2, floor_band_hz=1000, range_db=60, max_hz=6000))
