"""Make the weights that ship in `sinemod_tape`: `python -m training WORK [MODEL...]`."""

import argparse
from functools import partial
from pathlib import Path

from training import classifiers, lifts, material, noise

MODELS = {"noise": noise.train, "lifts": lifts.train} | {
    name: partial(classifiers.train, model=name) for name in ("clicks", "dropouts")
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for 7 GB of sound, which later runs use again")
    parser.add_argument("models", nargs="*", help=f"of {', '.join(MODELS)}; all by default")
    args = parser.parse_args()
    if unknown := set(args.models) - set(MODELS):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    if not (ready := args.work / "ready").exists():
        material.prepare(args.work.absolute())
        ready.touch()
    for name in args.models or MODELS:
        MODELS[name](args.work.absolute())


if __name__ == "__main__":
    main()
