"""Gradient descent on a model's weights."""

import sys
from collections.abc import Callable

import numpy as np
import torch

from sinemod_tape.learned import FOLDER, Weights

_LEARNING_RATE, _WEIGHT_DECAY = 3e-3, 0.03
_REPORTS = 20


def fit(model: str, layers: dict[str, tuple[int, int]], loss: Callable[[Weights], torch.Tensor], steps: int) -> None:
    """Minimise the loss of a fresh batch at each step, by AdamW in one cycle, and save the weights in the plugin.

    `layers` gives the number of inputs and outputs of each.
    """
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    weights = {}
    for name, (ins, outs) in layers.items():
        weights[f"{name}.weight"] = (torch.randn(ins, outs) * 0.5 / ins**0.5).requires_grad_()
        weights[f"{name}.bias"] = torch.zeros(outs, requires_grad=True)
    optimiser = torch.optim.AdamW(weights.values(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, steps, pct_start=0.05)
    losses = []
    for step in range(1, steps + 1):
        optimiser.zero_grad()
        (value := loss(weights)).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
        optimiser.step()
        schedule.step()
        losses.append(value.item())
        if step % (steps // _REPORTS) == 0:
            print(f"{model}: step {step} of {steps}, loss {np.mean(losses[-steps // _REPORTS :]):.4f}", file=sys.stderr)
    np.savez(FOLDER / f"{model}.npz", allow_pickle=False, **{name: w.detach().numpy() for name, w in weights.items()})
