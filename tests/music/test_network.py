"""The models' layers, against plain NumPy."""

import numpy as np
import pytest

from signals import noise
from sinemod.dsp import Layers, Patches
from sinemod_music import pitchgram
from sinemod_music.network import ACROSS, TIME


def layer(name, ins, outs, seed=0):
    weight, bias = (noise(shape, 0.1, seed).astype(np.float32) for shape in ((ins, outs), outs))
    return {f"{name}.weight": weight, f"{name}.bias": bias}


@pytest.mark.parametrize(("rows", "width"), [(0, 32), (1, 32), (7, 64), (8, 24)])
def test_a_linear_layer(rows, width):
    weights = layer("a", 5, width)
    values = noise((rows, 5), 1).astype(np.float32)
    expected = values @ weights["a.weight"] + weights["a.bias"]
    np.testing.assert_allclose(Layers(weights).linear("a", values, width), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1, 32), (2, 9, 5, 32), (1, 9, 5, 48), (1, 4, 3, 64)])
def test_a_residual_network_sees_zeros_beyond_the_ends(shape):
    convolutions = [(TIME, 1), (ACROSS, 2), (TIME, 12), (ACROSS, 1)]
    state = noise(shape, 1).astype(np.float32)
    weights = {}
    expected = state
    for index, (axis, dilation) in enumerate(convolutions):
        weights |= layer(f"a.{index}", 3 * shape[3], shape[3], index)
        padded = np.pad(
            expected.clip(0), [(dilation, dilation) if own == axis else (0, 0) for own in range(4)]
        )
        taps = np.concatenate(
            [padded.take(np.arange(shape[axis]) + k * dilation, axis) for k in range(3)], axis=3
        )
        expected = expected + taps @ weights[f"a.{index}.weight"] + weights[f"a.{index}.bias"]
    np.testing.assert_allclose(
        Layers(weights).residual("a", state.copy(), convolutions), expected, atol=1e-4
    )


def test_each_features_highest_value_across_a_frame():
    state = noise((2, 3, 7, 32), 1).astype(np.float32) - 1
    np.testing.assert_array_equal(Layers({}).max_pool(state), state.max(axis=ACROSS, keepdims=True))


def test_weights_that_do_not_fit_are_refused_before_a_loop_reads_past_them():
    with pytest.raises(ValueError, match="from each column"):
        Layers(layer("a", 5, 32)).linear(
            "a", Patches(np.ones((1, 9, 2)), np.arange(3), 3, np.ones(2)), 32
        )
    with pytest.raises(ValueError, match="32 features"):
        Layers(layer("a.0", 96, 32)).residual("a", np.ones((1, 4, 4, 16)), [(TIME, 1)])


def test_harmonic_stacking_puts_a_pitchs_harmonics_side_by_side():
    picture = np.zeros((2, 338, 1), np.float32)
    picture[1, [3 * 48, 3 * 60, 3 * 72 + 1], 0] = 1, 2, 3
    stack = pitchgram.stacked(picture, (0.5, 1, 2), range(59, 62)).built()
    assert stack[0, 1, 1].tolist() == [0, 1, 0, 0, 2, 0, 0, 0, 3, 0]
    assert stack[0, 0, 2].tolist() == [0] * 9 + [pytest.approx(1 / 24)]


def test_a_layer_on_the_stack_equals_one_on_the_built_array():
    picture = np.float32(noise((3, 338, 2), 1) * (noise((3, 338, 1), seed=1) > 0))
    stack = pitchgram.stacked(picture, (0.5, 1, 12), range(5, 100))
    weights = layer("a", 19, 64)
    expected = stack.built() @ weights["a.weight"] + weights["a.bias"]
    np.testing.assert_allclose(Layers(weights).linear("a", stack, 64), expected, atol=1e-5)
