"""Vocal separation on mixes that no choice was made on: `python benchmarks/left_out.py --corpus DIR`.

The sight-singers of `solo` are laid 3 dB under every fourth album track, dry and in a hall. The
tracks are also run alone.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from harness import Bench, read_audio
from metrics import si_sdr
from scipy import signal
from tables import print_table

RATE = 44_100
SECONDS = 14


def excerpt(path, start_s):
    samples, rate = read_audio(path)
    samples = signal.resample_poly(samples[start_s * rate :][: SECONDS * rate], RATE, rate)
    return np.tile(samples, 2)[:, :2] / samples.std() / 20


def in_hall(voice, seed):
    """Add a reverberation of 2 s that is as loud as the direct sound, and keep the level."""
    decay = 10 ** (-3 * np.arange(2 * RATE) / (2 * RATE))
    tail = signal.fftconvolve(
        voice, np.random.default_rng(seed).normal(size=(len(decay), 2)) * decay[:, None], axes=0
    )
    wet = voice + tail[: len(voice)] * voice.std() / tail[: len(voice)].std()
    return wet * voice.std() / wet.std()


def separated(mixes, args):
    clips = {str(number): (mix, RATE) for number, mix in enumerate(mixes)}
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.corpus, Path(scratch), args.command)
        bench.run("vocal-split", clips)
        return [bench.audio(name, "vocals") for name in clips]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--albums", type=Path, help="if it is not CORPUS/albums")
    parser.add_argument("--command", default="sinemod run")
    args = parser.parse_args()
    singers = sorted(args.corpus.glob("solo/*/audio.flac"))
    bands = [
        excerpt(path, 20)
        for path in sorted((args.albums or args.corpus / "albums").glob("*.flac"))[::4]
    ]
    voices = [
        excerpt(singers[number % len(singers)], 0) * 10 ** (-3 / 20) for number in range(len(bands))
    ]
    rows = []
    for name, sung in {
        "dry": voices,
        "in a hall": list(map(in_hall, voices, range(len(voices)))),
    }.items():
        mixes = list(map(np.add, sung, bands))
        gains = np.subtract(
            list(map(si_sdr, sung, separated(mixes, args))), list(map(si_sdr, sung, mixes))
        )
        rows.append([f"Gain of vocals {name}, dB", gains.mean(), gains.min()])
    taken = [
        np.sum(a**2) / np.sum(b**2) for a, b in zip(separated(bands, args), bands, strict=True)
    ]
    rows.append(["Power taken without a voice", np.mean(taken), max(taken)])
    print_table([f"{len(bands)} tracks", "Mean", "Worst"], rows)


if __name__ == "__main__":
    main()
