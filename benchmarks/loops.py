"""What the hand-written loops of the networks gain over BLAS.

python benchmarks/loops.py --corpus DIR
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from speed import write_programme
from tables import print_table

import sinemod
from sinemod.dsp import Array, Layers, layers
from sinemod.dsp.patches import Patches
from sinemod_tape.hiss import network


def residual_block(state: Array, weights: Array, bias: Array, axis: int, dilation: int) -> Array:
    """Do what `sinemod.dsp.residual.residual_block` does, with a matrix product for each tap."""
    out = state + bias
    width = state.shape[-1]
    rows = np.maximum(state, 0).reshape(-1, width)
    taps = []
    for tap_weights in weights.reshape(3, width, width):
        tap = (rows @ tap_weights).reshape(state.shape)
        taps.append(np.moveaxis(tap, axis, 0))
    earlier, centre, later = taps
    along_axis = np.moveaxis(out, axis, 0)  # a view, through which `out` is changed
    along_axis += centre
    along_axis[dilation:] += earlier[:-dilation]
    along_axis[:-dilation] += later[dilation:]
    return out


def product(patches: Patches, weights: Array) -> Array:
    """Do what `sinemod.dsp.patches.product` does, by building the harmonic stack."""
    stack = patches.built()
    rows = stack.reshape(-1, len(weights))
    return (rows @ weights).reshape(*stack.shape[:-1], -1)


def forward_cells(
    runtime: Layers, view: str, features: Array, context: Array, spreading: Array
) -> Array:
    """Do what the suppressor's `network.forward_cells` does, a layer at a time."""
    width = network.CELL_WIDTH
    cell_context = spreading.T @ context
    inputs = np.moveaxis(features, 0, 2)
    first = runtime.relu(runtime.linear(f"{view}.input", inputs, width) + cell_context[:, :, 1:])
    second = runtime.dense(f"{view}.hidden", first, width)
    output = runtime.linear(f"{view}.output", second, 1)
    return network.UNIT_ODDS * (output[:, :, 0] + cell_context[:, :, 0] - 1)


@contextmanager
def with_blas() -> Iterator[None]:
    """Put the functions above in the place of the hand-written loops."""
    with (
        mock.patch.multiple(layers, residual_block=residual_block, product=product),
        mock.patch.object(network, "forward_cells", forward_cells),
    ):
        yield


def processor_s(recipe: str, path: Path) -> float:
    """Measure the processor time of a recipe, as the best of two runs on one core."""
    times_s = []
    for _ in range(2):
        start_s = time.process_time()
        sinemod.run(recipe, path, jobs=1)
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "side.wav")
        write_programme(path, args.corpus, 60)
        for recipe in ("denoise", "vocal-boost", "transcribe"):
            loops_s = processor_s(recipe, path)
            with with_blas():
                blas_s = processor_s(recipe, path)
            rows.append([f"`{recipe}`", loops_s, blas_s, blas_s / loops_s])
    print_table(["A minute of stereo", "Seconds", "With BLAS", "Ratio"], rows)


if __name__ == "__main__":
    main()
