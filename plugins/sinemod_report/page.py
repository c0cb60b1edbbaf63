"""One self-contained page about a run."""

import base64
import io
import math
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import soundfile
from matplotlib.figure import Figure

import sinemod
from sinemod import Audio, Notes, Pitch, RunView, dsp
from sinemod.dsp import Array
from sinemod_report import figures
from sinemod_report.images import spectrogram_db
from sinemod_report.picture import Picture

_EXCERPTS, _EXCERPT_S = 3, 15.0
_SOUND_BUDGET_S = 240.0  # of MP3 at up to 320 kbit/s, for all sounds together: 13 MB in the page
_PLAYER_RATE = 44_100
_MOST_SOUNDS = 9


def render(run: RunView) -> str:
    names = list(run.lengths)[:_MOST_SOUNDS]
    stretches = _stretches(run, names)
    charts = dict(filter(None, map(figures.of_value, run.values.values())))  # of several of one kind, the last
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        run=run,
        findings=list(dict.fromkeys(run.findings.values())),
        overview=_spectrograms(run, names, 0, 1) if len(stretches) > 1 else {},
        excerpts=[_excerpt(run, names, *stretch) for stretch in stretches],
        charts={title: _image(figure, "png") for title, figure in charts.items()},
    )


def _stretches(run: RunView, names: list[str]) -> list[tuple[float, float]]:
    """The excerpts, as shares of the recording, which keeps them together when an output has another length."""
    longest_s = max((run.lengths[name] for name in names), default=0) / run.rate
    if not longest_s:
        return []
    share = min(_EXCERPT_S, _SOUND_BUDGET_S / _EXCERPTS / len(names)) / longest_s
    if 2 * share >= 1:
        return [(0, 1)]
    starts = (np.arange(_EXCERPTS) + 0.5) / _EXCERPTS - share / 2
    return [(max(0, start), min(1, start + share)) for start in starts]


def _excerpt(run: RunView, names: list[str], start: float, stop: float) -> dict[str, Any]:
    sounds = {name: run.read(name, *(round(edge * run.lengths[name]) for edge in (start, stop))) for name in names}
    first = sounds[names[0]]
    start_s = first.start / run.rate
    picture = sinemod.run("plot", first.samples, sample_rate=run.rate, params={"start_s": start_s})["plot"]
    gain = 1 / max(1.0, *(float(np.abs(sound.samples).max(initial=0)) for sound in sounds.values()))
    return {
        "title": f"{_clock(start_s)} to {_clock(first.stop / run.rate)}",
        "sounds": {name: _mp3(sound, gain) for name, sound in sounds.items()},
        "spectrograms": _spectrograms(run, names, start, stop),
        "partials": _image(figures.partials(picture, _groups(run, picture)), "jpeg"),
    }


def _groups(run: RunView, picture: Picture) -> Array | None:
    """The id that `gain` would select each point by, from the last pitch or notes that the recipe made."""
    last = next((v for v in reversed(run.values.values()) if isinstance(v, Pitch | Notes) and len(v)), None)
    if last is None:
        return None
    time_s, hz = picture.start_s + picture.partials.time_s, picture.partials.frequency_hz
    return last.explains(time_s, hz).astype(int)


def _spectrograms(run: RunView, names: list[str], start: float, stop: float) -> dict[str, str]:
    edges = {name: (round(start * run.lengths[name]), round(stop * run.lengths[name])) for name in names}
    levels = {name: spectrogram_db(partial(run.read, name), *edges[name], run.rate) for name in names}
    top_db = max(-60, *(5 * math.ceil(level.max() / 5) for level in levels.values()))
    drawn = {
        n: figures.spectrogram(levels[n], edges[n][0] / run.rate, edges[n][1] / run.rate, run.rate, top_db)
        for n in names
    }
    return {name: _image(figure, "jpeg") for name, figure in drawn.items()}


def _mp3(sound: Audio, gain: float) -> str:
    samples, step = sound.samples, sound.rate / _PLAYER_RATE
    if sound.channels > 2:
        samples = samples.mean(axis=1, keepdims=True)
    samples = dsp.resample(samples, np.arange(0, len(samples), step), bandwidth=1 / step)
    buffer = io.BytesIO()
    soundfile.write(buffer, gain * samples, _PLAYER_RATE, format="MP3", bitrate_mode="CONSTANT", compression_level=0.2)
    return _data_url("audio/mpeg", buffer.getvalue())


def _image(figure: Figure, kind: str) -> str:
    return _data_url(f"image/{kind}", figures.encoded(figure, kind))


def _data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _clock(seconds: float) -> str:
    return f"{int(seconds // 60)}:{int(seconds % 60):02}"
