"""`dsp.Layers` on PyTorch."""

import math
from collections.abc import Mapping

import torch
from torch.nn import functional

from sinemod.dsp import Array, Layers, Patches, Tensor
from sinemod_tape.hiss import network


class TorchLayers(Layers):
    """It takes NumPy's arrays too. A layer that has no weights yet gets zeros, and its shape is noted."""

    xp = torch

    def __init__(self, weights: Mapping[str, Tensor], dtype: torch.dtype = torch.float32) -> None:
        super().__init__(weights)
        self.dtype = dtype
        self.shapes: dict[str, tuple[int, int]] = {}

    def tensor(self, values: Tensor) -> Tensor:
        return torch.as_tensor(values).to(self.dtype)

    def parameters(self, name: str, ins: int, outs: int) -> tuple[Tensor, Tensor]:
        self.shapes[name] = ins, outs
        weight = self.weights.get(f"{name}.weight", torch.zeros(ins, outs))
        return self.tensor(weight), self.tensor(self.weights.get(f"{name}.bias", torch.zeros(outs)))

    def linear(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        values = self.tensor(values.built() if isinstance(values, Patches) else values)
        weight, bias = self.parameters(name, values.shape[-1], width)
        return functional.linear(values, weight.T, bias)

    def dense(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        return self.linear(name, values, width).relu()

    def relu(self, values: Tensor) -> Tensor:
        return values.relu()

    def residual_block(self, name: str, state: Tensor, axis: int, dilation: int) -> Tensor:
        width = state.shape[-1]
        weight, bias = self.parameters(name, 3 * width, width)
        images = (
            state.relu()
            .reshape(math.prod(state.shape[:axis]), state.shape[axis], -1, width)
            .permute(0, 3, 1, 2)
        )
        kernel = weight.reshape(3, 1, width, width).permute(3, 2, 0, 1)
        convolved = functional.conv2d(
            images, kernel, bias, padding=(dilation, 0), dilation=(dilation, 1)
        )
        return state + convolved.permute(0, 2, 3, 1).reshape(state.shape)

    def scatter_add(self, rows: Tensor, index: Tensor, count: int) -> Tensor:
        return torch.zeros(count, rows.shape[1]).scatter_add(
            0, index[:, None].expand_as(rows), rows
        )

    def gather(self, rows: Tensor, index: Tensor) -> Tensor:
        return rows.gather(0, index[:, None].expand(-1, rows.shape[1]))


def suppressor_cells(
    layers: TorchLayers, view: str, features: Array, context: Tensor, spreading: Array
) -> Tensor:
    """Do what `network.forward_cells` does, with the features first, where PyTorch is fastest."""

    def linear(name: str, values: Tensor, width: int) -> Tensor:
        weight, bias = layers.parameters(f"{view}.{name}", len(values), width)
        return torch.addmm(bias[:, None], weight.T, values)

    width = network.CELL_WIDTH
    in_cells = (context.permute(2, 0, 1) @ layers.tensor(spreading)).flatten(1)
    hidden = linear("input", layers.tensor(features).flatten(1), width) + in_cells[1:]
    own = linear("output", linear("hidden", hidden.relu(), width).relu(), 1)
    return network.UNIT_ODDS * (own[0] + in_cells[0] - 1).reshape(features.shape[1:])
