"""Make the weights that ship in the plugins: `python -m training WORK [MODEL...]`."""

import argparse
from functools import partial
from pathlib import Path

from training import classifiers, lifts, material
from training.music import material as music_material
from training.music import notes, shares, voice
from training.noise import estimator, programmes, scenes, suppressor

NOISE_MODELS = {"noise": estimator.train, "suppressor": suppressor.train, "lifts": lifts.train}
"""They share their programmes. The second learns from what the first makes of the scenes."""
MODELS = NOISE_MODELS | {
    name: partial(classifiers.train, model=name) for name in ("clicks", "dropouts")
}
MUSIC_MODELS = {"notes": notes.train, "voice": voice.train} | {
    name: partial(shares.train, model=name) for name in ("partials", "residual")
}
"""Each of the last three learns from what the one before it makes of the songs."""
MODELS |= MUSIC_MODELS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "work", type=Path, help="a folder for 35 GB of sound, which later runs use again"
    )
    parser.add_argument("models", nargs="*", help=f"of {', '.join(MODELS)}; all by default")
    args = parser.parse_args()
    if unknown := set(args.models) - set(MODELS):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    if not (ready := args.work / "ready").exists():
        material.prepare(args.work.absolute())
        ready.touch()
    for name in args.models or MODELS:
        if name in MUSIC_MODELS and not (ready := args.work / "music-ready").exists():
            music_material.prepare(args.work.absolute())
            ready.touch()
        if name in NOISE_MODELS and not (ready := args.work / "noise-ready").exists():
            programmes.prepare(args.work.absolute())
            scenes.prepare(args.work.absolute())
            ready.touch()
        MODELS[name](args.work.absolute())


if __name__ == "__main__":
    main()
