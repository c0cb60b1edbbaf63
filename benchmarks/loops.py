"""What the hand-written loops of the networks gain over BLAS: `python benchmarks/loops.py --corpus DIR`."""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from speed import write_programme
from tables import print_table

import sinemod
from sinemod.dsp import layers
from sinemod_tape.hiss import network


def residual_block(state, weights, bias, axis, dilation):
    out = state + bias
    width = state.shape[-1]
    positive = np.maximum(state, 0)
    earlier, own, later = (
        np.moveaxis((positive.reshape(-1, width) @ tap).reshape(state.shape), axis, 0)
        for tap in weights.reshape(3, width, width)
    )
    lying = np.moveaxis(out, axis, 0)
    lying += own
    lying[dilation:] += earlier[:-dilation]
    lying[:-dilation] += later[dilation:]
    return out


def product(patches, weights):
    values = patches.built()
    return (values.reshape(-1, len(weights)) @ weights).reshape(*values.shape[:-1], -1)


def forward_cells(runtime, view, planes, told, spreading):
    in_cells = spreading.T @ told
    width = network.CELL_WIDTH
    hidden = runtime.relu(
        runtime.linear(f"{view}.input", np.moveaxis(planes, 0, 2), width) + in_cells[:, :, 1:]
    )
    own = runtime.linear(f"{view}.output", runtime.dense(f"{view}.hidden", hidden, width), 1)
    return network.UNIT_ODDS * (own[:, :, 0] + in_cells[:, :, 0] - 1)


def seconds(recipe, path):
    """The best of two runs on one core."""
    times = []
    for _ in range(2):
        start = time.process_time()
        sinemod.run(recipe, path, jobs=1)
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_programme(path := Path(scratch, "side.wav"), parser.parse_args().corpus, 60)
        rows = []
        for recipe in ("denoise", "vocal-boost", "transcribe"):
            ours = seconds(recipe, path)
            with (
                mock.patch.multiple(layers, residual_block=residual_block, product=product),
                mock.patch.object(network, "forward_cells", forward_cells),
            ):
                plain = seconds(recipe, path)
            rows.append([f"`{recipe}`", ours, plain, plain / ours])
    print_table(["A minute of stereo", "Seconds", "With BLAS", "Ratio"], rows)


if __name__ == "__main__":
    main()
