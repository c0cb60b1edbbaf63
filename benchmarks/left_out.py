"""Vocal separation on mixes that no choice was made on.

    python benchmarks/left_out.py --corpus DIR

The sight-singers of `solo` are laid 3 dB under every fourth album track, dry and in a hall. The
tracks are also run alone.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from harness import RATE, Bench, Clip, read_audio
from metrics import power_share, si_sdr_gain
from scipy import signal
from tables import print_table

SECONDS = 14
VOICE_DB = -3


def excerpt(path: Path, start_s: int) -> np.ndarray:
    """Read a stretch of a file, in stereo at 44.1 kHz and at an RMS of 0.05."""
    audio, rate = read_audio(path)
    stretch = audio[start_s * rate : (start_s + SECONDS) * rate]
    samples = signal.resample_poly(stretch, RATE, rate)
    return np.tile(samples, 2)[:, :2] / samples.std() / 20


def in_hall(voice: np.ndarray, seed: int) -> np.ndarray:
    """Add a reverberation of 2 s that is as loud as the direct sound, and keep the level."""
    length = 2 * RATE
    decay = 10 ** (-3 * np.arange(length) / length)  # by 60 dB
    response = np.random.default_rng(seed).normal(size=(length, 2)) * decay[:, None]
    reverberation = signal.fftconvolve(voice, response, axes=0)[: len(voice)]
    wet = voice + reverberation * voice.std() / reverberation.std()
    return wet * voice.std() / wet.std()


def vocals_of(mixes: list[np.ndarray], corpus: Path, command: str) -> list[np.ndarray]:
    """Run `vocal-split` on the mixes, and return what it takes for their vocals."""
    clips = {str(number): Clip(mix, RATE) for number, mix in enumerate(mixes)}
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(corpus, Path(scratch), command)
        bench.run("vocal-split", clips)
        return [bench.audio(name, "vocals") for name in clips]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--albums", type=Path, help="if it is not CORPUS/albums")
    parser.add_argument("--command", default="sinemod run")
    args = parser.parse_args()

    singers = sorted(args.corpus.glob("solo/*/audio.flac"))
    albums = sorted((args.albums or args.corpus / "albums").glob("*.flac"))
    bands = [excerpt(path, start_s=20) for path in albums[::4]]
    dry = [
        excerpt(singers[number % len(singers)], start_s=0) * 10 ** (VOICE_DB / 20)
        for number in range(len(bands))
    ]
    wet = [in_hall(voice, seed) for seed, voice in enumerate(dry)]

    rows = []
    for name, voices in (("dry", dry), ("in a hall", wet)):
        mixes = [voice + band for voice, band in zip(voices, bands, strict=True)]
        estimates = vocals_of(mixes, args.corpus, args.command)
        gains = np.array(list(map(si_sdr_gain, voices, mixes, estimates)))
        rows.append([f"Gain of vocals {name}, dB", gains.mean(), gains.min()])
    false_vocals = vocals_of(bands, args.corpus, args.command)
    shares = list(map(power_share, false_vocals, bands))
    rows.append(["Power taken without a voice", np.mean(shares), max(shares)])
    print_table([f"{len(bands)} tracks", "Mean", "Worst"], rows)


if __name__ == "__main__":
    main()
