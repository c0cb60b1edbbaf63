"""Count the clicks that `declick` and FFmpeg's adeclick leave on real records, which have no clean reference."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from scipy import ndimage, signal

import sinemod

HEIGHTS = (3, 6)


def clicks_left(samples, rate):
    """Milliseconds whose peak above 5 kHz is so many times the median of the 41 around them."""
    treble = np.abs(
        signal.sosfiltfilt(signal.butter(4, 5000, "high", fs=rate, output="sos"), samples)
    )
    peaks = (
        treble[: len(treble) // (rate // 1000) * (rate // 1000)]
        .reshape(-1, rate // 1000)
        .max(axis=1)
    )
    height = peaks / ndimage.median_filter(peaks, 41)
    return [len(signal.find_peaks(height, height=least, distance=3)[0]) for least in HEIGHTS]


def adeclick(samples, rate):
    """With padding, because it spoils a clip's ends."""
    with tempfile.TemporaryDirectory() as folder:
        before = Path(folder, "before.wav")
        after = Path(folder, "after.wav")
        soundfile.write(before, np.pad(samples, rate, "reflect"), rate, "FLOAT")
        subprocess.run(
            ["ffmpeg", "-v", "error", "-i", before, "-af", "adeclick", "-c:a", "pcm_f32le", after],
            check=True,
        )
        return soundfile.read(after)[0][rate:-rate]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--plot", type=Path, help="also draw the spectrograms into this file")
    args = parser.parse_args()
    paths = sorted((args.corpus / "records").iterdir())
    figure = Figure(figsize=(9 * len(paths), 9), layout="constrained")
    for path, column in zip(paths, figure.subplots(3, len(paths), squeeze=False).T, strict=True):
        samples, rate = soundfile.read(path)
        ours = sinemod.run("declick", samples, sample_rate=rate)["restored"]
        versions = {"input": samples, "sinemod": ours, "adeclick": adeclick(samples, rate)}
        for (name, version), axes in zip(versions.items(), column, strict=True):
            print(path.stem, name, *clicks_left(version, rate))
            sinemod.Frames.of(sinemod.Audio(version[:, None], rate), window_s=0.006).plot(axes)
            axes.set(title=f"{path.stem}: {name}", yscale="linear")
    if args.plot:
        figure.savefig(args.plot)


if __name__ == "__main__":
    main()
