"""The undamaged sound that the models learn from: freely licensed recordings, and generated pieces."""

import io
import subprocess
import zipfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import signal

from sinemod import dsp
from sinemod.dsp import Array
from training import scores, synths
from training.scores import RATE

PACKAGES = (
    "openclonk-data",
    "ufoai-music",
    "sonic-pi-samples",
    "festvox-ru",
    "fluid-soundfont-gm",
    "musescore-general-soundfont",
)
# The package's other tracks have other licences.
_UFOAI_CC_BY = ("David0", "van_", "karlmacklin_", "azrael1")
_NO_MUSIC = ("vinyl_hiss",)
_PIECE_S = 24
_PIECES = {"band": 110, "solo": 90, "electronic": 90, "metal": 40, "speech": 30}
_ROLES = ["pad", "arpeggio", "bass", "melody", "drone", "drums"]


def prepare(folder: Path) -> None:
    """Fetch the Debian packages, and lay out every piece as stereo float32 with an RMS of 1."""
    (folder / "pieces").mkdir(parents=True, exist_ok=True)
    for package in PACKAGES:
        fetch(folder, package)
    tracks = {
        path.stem: path.read_bytes() for path in folder.glob("openclonk-data/**/Music.ocg/*.ogg")
    }
    with zipfile.ZipFile(next(folder.glob("ufoai-music/**/*.pk3"))) as archive:
        tracks |= {
            Path(n).stem: archive.read(n)
            for n in archive.namelist()
            if Path(n).name.startswith(_UFOAI_CC_BY)
        }
    names = [f"{kind}-{number}" for kind, count in _PIECES.items() for number in range(count)]
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(_lay_out_track, folder), tracks, tracks.values()))
        list(pool.map(partial(_generate, folder), names, range(len(names))))


def fetch(folder: Path, package: str) -> None:
    if not (folder / package).exists():
        subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=True)
        subprocess.run(
            ["dpkg-deb", "-x", next(folder.glob(f"{package}_*.deb")), folder / package], check=True
        )


def soundfonts(folder: Path) -> list[Path]:
    return sorted(folder.glob("*soundfont*/usr/share/sounds/sf?/*.sf?"))


def draw(rng: Generator, folder: Path, length: int, *, speech: bool = True) -> Array:
    """Draw a stretch of a random piece, looped if need be. About a third are from recordings."""
    recorded, generated = _pieces(folder, speech)
    pieces = recorded if rng.random() < 1 / 3 else generated
    piece = pieces[rng.integers(len(pieces))]
    start = rng.integers(len(piece))
    parts = [piece[start : start + length]]
    while (missing := length - sum(map(len, parts))) > 0:
        parts.append(piece[:missing])
    return np.concatenate(parts)


@cache
def _pieces(folder: Path, speech: bool) -> tuple[list[Array], list[Array]]:
    pieces = {
        path.stem: np.load(path, mmap_mode="r")
        for path in sorted((folder / "pieces").glob("*.npy"))
    }
    recorded = [pieces.pop(name) for name in list(pieces) if name.startswith("track-")]
    return recorded, [
        piece for name, piece in pieces.items() if speech or not name.startswith("speech")
    ]


def _lay_out_track(folder: Path, name: str, ogg: bytes) -> None:
    samples = _stereo(*soundfile.read(io.BytesIO(ogg), dtype="float32", always_2d=True))
    _save(folder, f"track-{name}", samples)
    _save(folder, f"track-{name}-slow", signal.resample_poly(samples[: len(samples) // 2], 6, 5))
    _save(folder, f"track-{name}-fast", signal.resample_poly(samples[len(samples) // 2 :], 4, 5))


def _generate(folder: Path, name: str, seed: int) -> None:
    rng = np.random.default_rng(seed)
    kind = name.partition("-")[0]
    length = _PIECE_S * RATE
    soundfont = soundfonts(folder)[seed % 2]
    play = partial(scores.render, rng, seconds=_PIECE_S, soundfont=soundfont)
    if kind == "band":
        layers = [play(list(rng.choice(_ROLES, rng.integers(2, 8))))]
    elif kind == "solo":
        layers = [play([rng.choice(_ROLES, p=[0.1, 0.15, 0.05, 0.5, 0.1, 0.1])])]
    elif kind == "metal":
        layers = [
            synths.guitar_wall(rng, length),
            *([play(["drums", "drums", "bass"])] if seed % 3 else []),
        ]
    elif kind == "electronic":
        makers = [synths.oscillator, partial(synths.sampler, samples=_samples(folder)), synths.wash]
        layers = [
            makers[index](rng, length)
            for index in rng.choice(3, rng.integers(1, 5), p=[0.4, 0.4, 0.2])
        ]
        layers += [play(["pad"])] if rng.random() < 0.4 else []
    else:
        layers = [_speech(rng, folder, length)]
    mix = np.sum(
        [layer / (layer.std() + 1e-12) * 10 ** rng.uniform(-0.8, 0) for layer in layers], axis=0
    )
    if rng.random() < 0.5:
        mix = synths.reverberated(rng, mix)
    if kind != "solo" and rng.random() < 0.3:  # a limiter
        mix = np.tanh(mix / mix.std() / rng.uniform(2, 4))
    _save(folder, name, mix)


def _speech(rng: Generator, folder: Path, length: int) -> Array:
    """Read sentences at another pitch. They are gated, because their own noise would go unlabelled."""
    files = sorted(folder.glob("festvox-ru/**/wav/*.wav"))
    voice = np.concatenate(
        [soundfile.read(files[index])[0] for index in rng.integers(len(files), size=12)]
    )
    voice = signal.resample_poly(voice, rng.integers(13, 30), 10)[:length]
    power = dsp.smooth(voice**2, 1501)
    return np.repeat(
        (voice * power / (power + 10 * np.quantile(power, 0.1) + 1e-12))[:, None], 2, axis=1
    )


@cache
def _samples(folder: Path) -> list[Array]:
    paths = [
        path
        for path in sorted(folder.glob("sonic-pi-samples/**/*.flac"))
        if path.stem not in _NO_MUSIC
    ]
    return [_stereo(*soundfile.read(path, always_2d=True)) for path in paths]


def _stereo(samples: Array, rate: int) -> Array:
    return np.tile(signal.resample_poly(samples, RATE, rate), (1, 2))[:, :2]


def _save(folder: Path, name: str, samples: Array) -> None:
    if samples.std() > 0:
        np.save(
            folder / "pieces" / f"{name}.npy",
            np.ascontiguousarray(samples / samples.std(), np.float32),
        )
