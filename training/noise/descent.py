"""Gradient descent that can be stopped and resumed."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from sinemod_tape.learned import FOLDER, Weights

_WEIGHT_DECAY, _WARM_STEPS = 0.04, 60
_THREADS = 3  # each on batches of its own, which beats sharing out small matrices; one more than cores hides waiting
_LONGEST_GRADIENT = 2.0  # times the median of a step's, so that no freak batch has much say
_CHECKPOINT_STEPS = 200

Layers = dict[str, tuple[int, int]]
"""The number of inputs and of outputs of each."""
Loss = Callable[[Weights, Generator], torch.Tensor]


def descend(folder: Path, model: str, layers: Layers, loss: Loss, *, steps: int, batches: int, rate: float) -> None:
    """Minimise the mean loss of so many fresh batches at each step, and save the weights in the plugin.

    The matrices follow Muon, which orthogonalises each step. The rate is held, and then falls. A checkpoint in `folder`
    is taken up where it ends; delete it to train anew.
    """
    torch.manual_seed(0)
    torch.set_num_threads(1)
    matrices = {f"{name}.weight": torch.randn(ins, outs) * 0.5 / ins**0.5 for name, (ins, outs) in layers.items()}
    biases = {f"{name}.bias": torch.zeros(outs) for name, (_, outs) in layers.items()}
    weights = {name: weight.requires_grad_() for name, weight in (matrices | biases).items()}
    optimisers = (
        torch.optim.Muon(matrices.values(), rate, _WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(biases.values(), rate, weight_decay=0, fused=True),
    )
    done, checkpoint = 0, folder / f"{model}.checkpoint"
    if checkpoint.exists():
        done, saved, states = torch.load(checkpoint)
        for name, weight in weights.items():
            weight.data = saved[name].data
        for optimiser, state in zip(optimisers, states, strict=True):
            optimiser.load_state_dict(state)

    losses: list[float] = []
    with ThreadPoolExecutor(_THREADS, initializer=torch.set_flush_denormal, initargs=(True,)) as pool:
        for step in range(done + 1, steps + 1):
            generators = [np.random.default_rng([step, batch]) for batch in range(batches)]
            values, gradients = zip(*pool.map(partial(_gradient, loss, weights), generators), strict=True)
            lengths = torch.stack([torch.nn.utils.get_total_norm(own, error_if_nonfinite=True) for own in gradients])
            shares = 1 / lengths.clip(min=_LONGEST_GRADIENT * lengths.median().item())
            for weight, *parts in zip(weights.values(), *gradients, strict=True):
                weight.grad = torch.stack(parts, dim=-1) @ shares
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate * min(step / _WARM_STEPS, 1, 1.4 * (1.01 - step / steps))
                optimiser.step()
            losses += values
            if step % _CHECKPOINT_STEPS == 0 or step == steps:
                print(f"{model}: step {step} of {steps}, loss {np.mean(losses):.4f}", file=sys.stderr)
                losses.clear()
                torch.save(
                    (step, weights, [o.state_dict() for o in optimisers]), draft := checkpoint.with_suffix(".new")
                )
                draft.replace(checkpoint)
                arrays = {name: weight.detach().half().numpy() for name, weight in weights.items()}
                np.savez(FOLDER / f"{model}.npz", allow_pickle=False, **arrays)


def _gradient(loss: Loss, weights: Weights, rng: Generator) -> tuple[float, tuple[torch.Tensor, ...]]:
    value = loss(weights, rng)
    return value.item(), torch.autograd.grad(value, list(weights.values()), materialize_grads=True)
