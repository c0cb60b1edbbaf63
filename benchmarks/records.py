"""Count the clicks that `declick` and FFmpeg's adeclick leave on real records.

The records have no clean reference.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from scipy import ndimage, signal

import sinemod

HEIGHTS = (3, 6)  # times the surroundings, from which a peak counts as a click


def count_clicks(samples: np.ndarray, rate: int) -> list[int]:
    """Count the clicks in one channel, for each of `HEIGHTS`.

    A click is a millisecond whose peak above 5 kHz is so many times the median of the 41 around it.
    """
    high_pass = signal.butter(4, 5000, "high", fs=rate, output="sos")
    treble = np.abs(signal.sosfiltfilt(high_pass, samples))
    size = rate // 1000
    count = len(treble) // size
    peaks = treble[: count * size].reshape(count, size).max(axis=1)
    height = peaks / ndimage.median_filter(peaks, 41)
    counts = []
    for least in HEIGHTS:
        clicks, _ = signal.find_peaks(height, height=least, distance=3)
        counts.append(len(clicks))
    return counts


def adeclick(samples: np.ndarray, rate: int) -> np.ndarray:
    """Run FFmpeg's declicker on one channel, with padding, because it spoils a clip's ends."""
    with tempfile.TemporaryDirectory() as folder:
        before = Path(folder, "before.wav")
        after = Path(folder, "after.wav")
        soundfile.write(before, np.pad(samples, rate, "reflect"), rate, "FLOAT")
        command = ["ffmpeg", "-v", "error", "-i", before]
        command += ["-af", "adeclick", "-c:a", "pcm_f32le", after]
        subprocess.run(command, check=True)
        padded, _ = soundfile.read(after)
        return padded[rate:-rate]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--plot", type=Path, help="also draw the spectrograms into this file")
    args = parser.parse_args()
    paths = sorted((args.corpus / "records").iterdir())
    figure = Figure(figsize=(9 * len(paths), 9), layout="constrained")
    columns = figure.subplots(3, len(paths), squeeze=False).T
    for path, column in zip(paths, columns, strict=True):
        samples, rate = soundfile.read(path)
        versions = {
            "input": samples,
            "sinemod": sinemod.run("declick", samples, sample_rate=rate)["restored"],
            "adeclick": adeclick(samples, rate),
        }
        for (name, version), axes in zip(versions.items(), column, strict=True):
            print(path.stem, name, *count_clicks(version, rate))
            audio = sinemod.Audio(version[:, None], rate)
            sinemod.Frames.of(audio, window_s=0.006).plot(axes)
            axes.set(title=f"{path.stem}: {name}", yscale="linear")
    if args.plot:
        figure.savefig(args.plot)


if __name__ == "__main__":
    main()
