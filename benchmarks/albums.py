"""Lay out a minute of each of many undamaged music tracks, from Debian's packages.

    python benchmarks/albums.py OUT [PACKAGE...]

The tracks are by many composers, under the GPL or Creative Commons licences: for measuring only.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

PACKAGES = [
    "wesnoth-1.16-music",
    "singularity-music",
    "fretsonfire-songs-muldjord",
    "asc-music",
    "drascula-music",
]
# Thresholds are set on these composers, and only checked on the others.
TUNING = ("asc", "fret", "sing")
MOST_TRACKS = 14  # from one package
SECONDS = 60


def half_of(path: Path) -> str:
    """Say whether a track belongs to the `tuning` or the `held-out` half."""
    return "tuning" if path.name.startswith(TUNING) else "held-out"


def duration_s(path: Path) -> float:
    """Ask FFmpeg for a file's duration, which is 0 if it cannot be read."""
    ask = ["ffprobe", "-v", "quiet", "-show_entries", "format=duration", "-of", "csv=p=0", path]
    return float(subprocess.run(ask, capture_output=True, text=True).stdout or 0)


def unpack(package: str, folder: Path) -> None:
    """Download a Debian package into an empty folder, and unpack it and the archives in it."""
    download = ["apt-get", "download", "-qq", package]
    subprocess.run(download, cwd=folder, check=True, stderr=subprocess.DEVNULL)
    subprocess.run(["dpkg-deb", "-x", next(folder.glob("*.deb")), folder], check=True)
    for archive in folder.rglob("*.pk3"):
        subprocess.run([sys.executable, "-m", "zipfile", "-e", archive, folder], check=True)


def choose_tracks(folder: Path) -> list[Path]:
    """Choose evenly among the sound files below a folder that are long enough."""
    files = sorted(path for path in folder.rglob("*") if path.suffix in (".ogg", ".opus", ".mp3"))
    tracks = [path for path in files if duration_s(path) >= SECONDS]
    step = max(1, len(tracks) // MOST_TRACKS)
    return tracks[::step][:MOST_TRACKS]


def cut(track: Path, start_s: float, target: Path) -> None:
    """Write a minute of a track at 44.1 kHz, turned down so that the decoder's peaks fit."""
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y"]
    command += ["-ss", str(start_s), "-t", str(SECONDS), "-i", track]
    command += ["-af", "volume=0.6", "-ar", "44100", target]
    subprocess.run(command, check=True)


def lay_out(out: Path, packages: list[str]) -> None:
    """Fill a folder with the openings, middles and endings, in turn, of the packages' tracks."""
    out.mkdir(parents=True, exist_ok=True)
    for package in packages:
        with tempfile.TemporaryDirectory() as scratch:
            unpack(package, Path(scratch))
            for number, track in enumerate(choose_tracks(Path(scratch))):
                title = f"{package[:4]}-{track.parent.name[:12]}-{track.stem}"
                name = re.sub("[^a-z0-9]+", "-", title.lower())
                spare_s = duration_s(track) - SECONDS
                start_s = (0, spare_s / 2, spare_s)[number % 3]
                cut(track, start_s, out / f"{name}.flac")


if __name__ == "__main__":
    lay_out(Path(sys.argv[1]), sys.argv[2:] or PACKAGES)
