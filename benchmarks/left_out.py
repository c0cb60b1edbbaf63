"""Vocal separation on mixes that no choice was made on: `python benchmarks/left_out.py --corpus DIR`.

The sight-singers of `solo` are laid 3 dB under every fourth album track, and the tracks are also run alone.
"""

import argparse
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from harness import read_audio
from metrics import si_sdr
from scipy import signal
from tables import print_table

RATE, SECONDS = 44_100, 14


def excerpt(path, start_s):
    samples, rate = read_audio(path)
    samples = signal.resample_poly(samples[start_s * rate :][: SECONDS * rate], RATE, rate)
    return np.tile(samples, 2)[:, :2] / samples.std() / 20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--albums", type=Path, help="if it is not CORPUS/albums")
    parser.add_argument("--command", default="sinemod run")
    args = parser.parse_args()
    singers = sorted(args.corpus.glob("solo/*/audio.flac"))
    bands = [excerpt(path, 20) for path in sorted((args.albums or args.corpus / "albums").glob("*.flac"))[::4]]
    voices = [excerpt(singers[number % len(singers)], 0) * 10 ** (-3 / 20) for number in range(len(bands))]
    with tempfile.TemporaryDirectory() as scratch:
        (inputs := Path(scratch, "in")).mkdir()
        for number, (voice, band) in enumerate(zip(voices, bands, strict=True)):
            soundfile.write(inputs / f"song{number}.wav", voice + band, RATE, "FLOAT")
            soundfile.write(inputs / f"band{number}.wav", band, RATE, "FLOAT")
        command = [*shlex.split(args.command), "vocal-split", *sorted(inputs.iterdir()), "-o", scratch]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        sung, played = (
            [read_audio(Path(scratch, f"{kind}{number}.vocals.wav"))[0] for number in range(len(bands))]
            for kind in ("song", "band")
        )
    gains = [si_sdr(v, found) - si_sdr(v, v + band) for v, band, found in zip(voices, bands, sung, strict=True)]
    taken = [np.sum(found**2) / np.sum(band**2) for band, found in zip(bands, played, strict=True)]
    header = ["Mixes", "vocals_gain_db", "worst", "power_taken", "worst"]
    print_table(header, [[len(bands), np.mean(gains), min(gains), np.mean(taken), max(taken)]])


if __name__ == "__main__":
    main()
