"""The undamaged sound that the models learn from: freely licensed music, and generated pieces."""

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
from training.draws import one_of
from training.scores import RATE

PACKAGES = (
    "openclonk-data",
    "ufoai-music",
    "sonic-pi-samples",
    "festvox-ru",
    "fluid-soundfont-gm",
    "musescore-general-soundfont",
)
# How the names of the tracks under CC BY begin. The package's other tracks have other licences.
_UFOAI_CC_BY = ("David0", "van_", "karlmacklin_", "azrael1")
_NOT_MUSIC = ("vinyl_hiss",)  # among Sonic Pi's samples
_PIECE_S = 24
_PIECE_COUNTS = {"band": 110, "solo": 90, "electronic": 90, "metal": 40, "speech": 30}
_ROLES = ["pad", "arpeggio", "bass", "melody", "drone", "drums"]


def prepare(folder: Path) -> None:
    """Fetch the Debian packages, and store every piece as stereo float32 with an RMS of 1."""
    (folder / "pieces").mkdir(parents=True, exist_ok=True)
    for package in PACKAGES:
        fetch(folder, package)
    tracks = _ogg_tracks(folder)
    names = numbered(_PIECE_COUNTS)
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(_store_track, folder), tracks, tracks.values()))
        list(pool.map(partial(_generate, folder), names, range(len(names))))


def numbered(counts: dict[str, int]) -> list[str]:
    """Name so many pieces of each kind: `band-0`, `band-1` and so on."""
    names = []
    for kind, count in counts.items():
        names += [f"{kind}-{number}" for number in range(count)]
    return names


def fetch(folder: Path, package: str) -> None:
    """Download a Debian package and unpack it into a subfolder of its name, unless it is there."""
    if (folder / package).exists():
        return
    subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=True)
    archive = next(folder.glob(f"{package}_*.deb"))
    subprocess.run(["dpkg-deb", "-x", archive, folder / package], check=True)


def soundfonts(folder: Path) -> list[Path]:
    """Return the paths of the two soundfonts that `prepare` has fetched."""
    return sorted(folder.glob("*soundfont*/usr/share/sounds/sf?/*.sf?"))


def draw(rng: Generator, folder: Path, length: int, *, speech: bool = True) -> Array:
    """Draw `length` stereo samples of a piece, looped if need be. A third come from recordings."""
    recorded, generated = _pieces(folder, speech)
    piece = one_of(rng, recorded if rng.random() < 1 / 3 else generated)
    start = rng.integers(len(piece))
    parts = [piece[start : start + length]]
    missing = length - len(parts[0])
    while missing > 0:
        parts.append(piece[:missing])
        missing -= len(parts[-1])
    return np.concatenate(parts)


@cache
def _pieces(folder: Path, speech: bool) -> tuple[list[Array], list[Array]]:
    """Map the stored pieces into memory, and return the recorded and the generated ones."""
    recorded = []
    generated = []
    for path in sorted((folder / "pieces").glob("*.npy")):
        piece = np.load(path, mmap_mode="r")
        if path.stem.startswith("track-"):
            recorded.append(piece)
        elif speech or not path.stem.startswith("speech"):
            generated.append(piece)
    return recorded, generated


def _ogg_tracks(folder: Path) -> dict[str, bytes]:
    """Read the Ogg files of the two games' music, by name."""
    tracks = {}
    for path in folder.glob("openclonk-data/**/Music.ocg/*.ogg"):
        tracks[path.stem] = path.read_bytes()
    with zipfile.ZipFile(next(folder.glob("ufoai-music/**/*.pk3"))) as archive:
        for member in archive.namelist():
            if Path(member).name.startswith(_UFOAI_CC_BY):
                tracks[Path(member).stem] = archive.read(member)
    return tracks


def _store_track(folder: Path, name: str, ogg: bytes) -> None:
    """Store a recording, and also its first half slowed down and its second half sped up."""
    samples = _stereo(*soundfile.read(io.BytesIO(ogg), dtype="float32", always_2d=True))
    middle = len(samples) // 2
    _save(folder, f"track-{name}", samples)
    _save(folder, f"track-{name}-slow", signal.resample_poly(samples[:middle], 6, 5))
    _save(folder, f"track-{name}-fast", signal.resample_poly(samples[middle:], 4, 5))


def _generate(folder: Path, name: str, seed: int) -> None:
    """Mix and store a piece of the kind with which its name begins."""
    rng = np.random.default_rng(seed)
    kind = name.partition("-")[0]
    layers = []
    for layer in _layers(rng, folder, kind, seed):
        layers.append(layer / (layer.std() + 1e-12) * 10 ** rng.uniform(-0.8, 0))
    mix = np.sum(layers, axis=0)
    if rng.random() < 0.5:
        mix = synths.reverberated(rng, mix)
    if kind != "solo" and rng.random() < 0.3:  # a limiter
        mix = np.tanh(mix / mix.std() / rng.uniform(2, 4))
    _save(folder, name, mix)


def _layers(rng: Generator, folder: Path, kind: str, seed: int) -> list[Array]:
    """Play the stereo layers of one kind of piece, at any levels."""
    length = _PIECE_S * RATE
    soundfont = soundfonts(folder)[seed % 2]
    play = partial(scores.render, rng, seconds=_PIECE_S, soundfont=soundfont)
    if kind == "band":
        roles = rng.choice(_ROLES, rng.integers(2, 8))
        return [play(list(roles))]
    if kind == "solo":
        role = rng.choice(_ROLES, p=[0.1, 0.15, 0.05, 0.5, 0.1, 0.1])
        return [play([role])]
    if kind == "metal":
        layers = [synths.guitar_wall(rng, length)]
        if seed % 3 != 0:
            layers.append(play(["drums", "drums", "bass"]))
        return layers
    if kind == "electronic":
        sampler = partial(synths.sampler, samples=_sonic_pi_samples(folder))
        instruments = [synths.oscillator, sampler, synths.wash]
        chosen = rng.choice(3, rng.integers(1, 5), p=[0.4, 0.4, 0.2])
        layers = [instruments[index](rng, length) for index in chosen]
        if rng.random() < 0.4:
            layers.append(play(["pad"]))
        return layers
    return [_speech(rng, folder, length)]


def _speech(rng: Generator, folder: Path, length: int) -> Array:
    """Join recorded sentences, at another pitch, in stereo."""
    files = sorted(folder.glob("festvox-ru/**/wav/*.wav"))
    sentences = [soundfile.read(files[index])[0] for index in rng.integers(len(files), size=12)]
    voice = signal.resample_poly(np.concatenate(sentences), rng.integers(13, 30), 10)[:length]

    # The pauses are gated, because the recording's own noise would go unlabelled.
    power = dsp.smooth(voice**2, 1501)
    threshold = 10 * np.quantile(power, 0.1)
    gated = voice * power / (power + threshold + 1e-12)
    return np.c_[gated, gated]


@cache
def _sonic_pi_samples(folder: Path) -> list[Array]:
    """Read the drums, loops and guitars that the sampler plays."""
    samples = []
    for path in sorted(folder.glob("sonic-pi-samples/**/*.flac")):
        if path.stem not in _NOT_MUSIC:
            samples.append(_stereo(*soundfile.read(path, always_2d=True)))
    return samples


def _stereo(samples: Array, rate: int) -> Array:
    """Bring sound to `RATE` and to two channels."""
    resampled = signal.resample_poly(samples, RATE, rate)
    return np.tile(resampled, (1, 2))[:, :2]


def _save(folder: Path, name: str, samples: Array) -> None:
    """Store a piece with an RMS of 1, unless it is silent."""
    if samples.std() > 0:
        piece = np.ascontiguousarray(samples / samples.std(), np.float32)
        np.save(folder / "pieces" / f"{name}.npy", piece)
