"""`dsp.Layers` on PyTorch, so that the plugins' own networks can be trained."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch.nn import functional

from sinemod.dsp import Array, Layers, Patches, Tensor
from sinemod_tape.hiss import network

_TAPS = 3  # of a residual block's convolution


class TorchLayers(Layers):
    """Layers that compute with PyTorch's tensors, and take NumPy's arrays too.

    A layer that has no weights yet gets zeros. `shapes` notes the (inputs, outputs) of each layer
    that has been run.
    """

    xp = torch

    def __init__(self, weights: Mapping[str, Tensor], dtype: torch.dtype = torch.float32) -> None:
        super().__init__(weights)
        self.dtype = dtype
        self.shapes: dict[str, tuple[int, int]] = {}

    def tensor(self, values: Tensor) -> Tensor:
        """Convert an array or a tensor to the layers' precision."""
        return torch.as_tensor(values).to(self.dtype)

    def parameters(self, name: str, ins: int, outs: int) -> tuple[Tensor, Tensor]:
        """Return a layer's matrix, shaped (ins, outs), and its bias, and note the shape."""
        self.shapes[name] = (ins, outs)
        weight = self.weights.get(f"{name}.weight", torch.zeros(ins, outs))
        bias = self.weights.get(f"{name}.bias", torch.zeros(outs))
        return self.tensor(weight), self.tensor(bias)

    def linear(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        inputs = self.tensor(values.built() if isinstance(values, Patches) else values)
        weight, bias = self.parameters(name, inputs.shape[-1], width)
        return functional.linear(inputs, weight.T, bias)

    def dense(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        return self.linear(name, values, width).relu()

    def relu(self, values: Tensor) -> Tensor:
        return values.relu()

    def residual_block(self, name: str, state: Tensor, axis: int, dilation: int) -> Tensor:
        width = state.shape[-1]
        weight, bias = self.parameters(name, _TAPS * width, width)
        kernel = weight.reshape(_TAPS, 1, width, width).permute(3, 2, 0, 1)

        # `conv2d` takes (images, features, rows, columns). The axes before `axis` count the images,
        # `axis` gives the rows, and the axes after it give the columns.
        count = math.prod(state.shape[:axis])
        images = state.relu().reshape(count, state.shape[axis], -1, width).permute(0, 3, 1, 2)
        along_rows = {"padding": (dilation, 0), "dilation": (dilation, 1)}
        convolved = functional.conv2d(images, kernel, bias, **along_rows)
        return state + convolved.permute(0, 2, 3, 1).reshape(state.shape)

    def scatter_add(self, rows: Tensor, index: Tensor, count: int) -> Tensor:
        sums = torch.zeros(count, rows.shape[1])
        return sums.scatter_add(0, index[:, None].expand_as(rows), rows)

    def gather(self, rows: Tensor, index: Tensor) -> Tensor:
        return rows.gather(0, index[:, None].expand(-1, rows.shape[1]))


def float_batch(arrays: Sequence[Array]) -> Tensor:
    """Stack arrays of one shape along a new first axis, as a tensor of float32."""
    return torch.from_numpy(np.stack(arrays)).float()


def suppressor_cells(
    layers: TorchLayers, view: str, features: Array, context: Tensor, spreading: Array
) -> Tensor:
    """Do what `network.forward_cells` does, with the features first, where PyTorch is fastest.

    Args:
        layers: The suppressor's weights.
        view: The name of the view, with which the names of its layers begin.
        features: Shaped (features, frames, cells).
        context: The result of the network of bands, shaped (frames, bands, 1 + width). Its first
            value is added to the output, and the others to the first hidden layer.
        spreading: Each band's share in each cell, shaped (bands, cells).

    Returns:
        Log odds, shaped (frames, cells).
    """

    def linear(name: str, values: Tensor, width: int) -> Tensor:
        weight, bias = layers.parameters(f"{view}.{name}", len(values), width)
        return torch.addmm(bias[:, None], weight.T, values)

    width = network.CELL_WIDTH
    cell_context = (context.permute(2, 0, 1) @ layers.tensor(spreading)).flatten(1)
    hidden = linear("input", layers.tensor(features).flatten(1), width) + cell_context[1:]
    hidden = linear("hidden", hidden.relu(), width)
    output = linear("output", hidden.relu(), 1)
    return network.UNIT_ODDS * (output[0] + cell_context[0] - 1).reshape(features.shape[1:])
