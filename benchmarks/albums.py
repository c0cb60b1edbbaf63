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
MOST = 14  # tracks from one package
SECONDS = 60


def half_of(path: Path) -> str:
    return "tuning" if path.name.startswith(TUNING) else "held-out"


def duration(path: Path) -> float:
    ask = ["ffprobe", "-v", "quiet", "-show_entries", "format=duration", "-of", "csv=p=0", path]
    return float(subprocess.run(ask, capture_output=True, text=True).stdout or 0)


def lay_out(out: Path, packages: list[str]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for package in packages:
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(
                ["apt-get", "download", "-qq", package],
                cwd=scratch,
                check=True,
                stderr=subprocess.DEVNULL,
            )
            subprocess.run(
                ["dpkg-deb", "-x", next(Path(scratch).glob("*.deb")), scratch], check=True
            )
            for archive in Path(scratch).rglob("*.pk3"):
                subprocess.run(
                    [sys.executable, "-m", "zipfile", "-e", archive, scratch], check=True
                )
            files = sorted(
                p for p in Path(scratch).rglob("*") if p.suffix in (".ogg", ".opus", ".mp3")
            )
            tracks = [(path, seconds) for path in files if (seconds := duration(path)) >= SECONDS]
            for i, (path, seconds) in enumerate(tracks[:: max(1, len(tracks) // MOST)][:MOST]):
                name = re.sub(
                    "[^a-z0-9]+", "-", f"{package[:4]}-{path.parent.name[:12]}-{path.stem}".lower()
                )
                # Openings, middles and endings.
                start = (0, (seconds - SECONDS) / 2, seconds - SECONDS)[i % 3]
                cut = [
                    "-ss",
                    str(start),
                    "-t",
                    str(SECONDS),
                    "-i",
                    path,
                    "-af",
                    "volume=0.6",
                    "-ar",
                    "44100",
                ]
                subprocess.run(
                    ["ffmpeg", "-nostdin", "-v", "error", "-y", *cut, out / f"{name}.flac"],
                    check=True,
                )


if __name__ == "__main__":
    lay_out(Path(sys.argv[1]), sys.argv[2:] or PACKAGES)
