"""Make the weights that ship in the plugins: `python -m training WORK [MODEL...]`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from training import classifiers, lifts, material
from training.music import material as music_material
from training.music import notes, shares, voice
from training.noise import estimator, programmes, scenes, suppressor

Trainers = dict[str, Callable[[Path], None]]

NOISE_MODELS: Trainers = {
    "noise": estimator.train,
    "suppressor": suppressor.train,
    "lifts": lifts.train,
}
"""The models that share their programmes. `suppressor` learns from the profiles of `noise`."""
DAMAGE_MODELS: Trainers = {
    "clicks": partial(classifiers.train, model="clicks"),
    "dropouts": partial(classifiers.train, model="dropouts"),
}
"""The classifiers, which need only the common material."""
MUSIC_MODELS: Trainers = {
    "notes": notes.train,
    "voice": voice.train,
    "partials": shares.train_partials,
    "residual": shares.train_residual,
}
"""The music's models. `partials` learns from the results of `voice`, and `residual` from both."""
MODELS = NOISE_MODELS | DAMAGE_MODELS | MUSIC_MODELS


def main() -> None:
    """Train the models that the command line names, each after the material that it needs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "work", type=Path, help="a folder for 35 GB of sound, which later runs use again"
    )
    parser.add_argument("models", nargs="*", help=f"of {', '.join(MODELS)}; all by default")
    args = parser.parse_args()
    if unknown := set(args.models) - set(MODELS):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")

    work = args.work.absolute()
    _prepare_once(work, "ready", material.prepare)
    for name in args.models or MODELS:
        if name in MUSIC_MODELS:
            _prepare_once(work, "music-ready", music_material.prepare)
        if name in NOISE_MODELS:
            _prepare_once(work, "noise-ready", programmes.prepare, scenes.prepare)
        MODELS[name](work)


def _prepare_once(work: Path, marker: str, *steps: Callable[[Path], None]) -> None:
    """Run the steps in the work folder, unless the file `marker` shows that they have been run."""
    if (work / marker).exists():
        return
    for step in steps:
        step(work)
    (work / marker).touch()


if __name__ == "__main__":
    main()
