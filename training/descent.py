"""The trainer of all the models: gradient descent that can be stopped and resumed.

It notes in a manifest how it made each set of weights.
"""

import hashlib
import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from training.layers import TorchLayers

Loss = Callable[[TorchLayers, Generator], torch.Tensor]
"""Draws a batch with the generator, runs the layers on it, and returns its loss."""
Weights = dict[str, torch.Tensor]
Gradient = tuple[torch.Tensor, ...]
"""A tensor for each of the weights, in their order."""
Optimisers = Sequence[torch.optim.Optimizer]

# Each thread takes whole batches, which beats sharing out small matrices. One more thread than the
# two cores hides waiting.
_THREADS = 3
_CHECKPOINT_STEPS = 200
_WARM_UP_STEPS = 60


def descend(
    work: Path,
    target: Path,
    loss: Loss,
    *,
    steps: int,
    batches: int,
    rate: float,
    dtype: torch.dtype = torch.float32,
) -> None:
    """Minimise a loss, and save the weights in half precision.

    Args:
        work: The folder for the checkpoint. Training goes on from a checkpoint that is there;
            delete it to train anew. A file of the target's name there gives the first weights.
        target: The file for the weights.
        loss: The loss of one random batch.
        steps: The number of updates.
        batches: The number of fresh batches in each update.
        rate: The highest learning rate.
        dtype: The precision in which the network is run.
    """
    torch.set_num_threads(1)
    start = work / target.name
    weights = _loaded_weights(start) if start.exists() else _random_weights(loss)
    optimisers = _optimisers(weights, rate)
    checkpoint = work / f"{target.stem}.checkpoint"
    steps_done = _resume(checkpoint, weights, optimisers) if checkpoint.exists() else 0

    evaluate = partial(_loss_and_gradient, loss, weights, dtype)
    losses: list[float] = []
    pool = ThreadPoolExecutor(_THREADS, initializer=torch.set_flush_denormal, initargs=(True,))
    with pool:
        for step in range(steps_done + 1, steps + 1):
            # Each batch has a seed of its own, so a resumed run draws what an unbroken one would.
            generators = [np.random.default_rng([step, batch]) for batch in range(batches)]
            batch_losses, gradients = zip(*pool.map(evaluate, generators), strict=True)
            _set_gradients(weights, gradients)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate * _schedule(step, steps)
                optimiser.step()
            losses += batch_losses
            if step % _CHECKPOINT_STEPS == 0 or step == steps:
                progress = f"step {step} of {steps}, loss {np.mean(losses):.4f}"
                print(f"{target.stem}: {progress}", file=sys.stderr)
                losses.clear()
                _save_checkpoint(checkpoint, step, weights, optimisers)

    arrays = {name: weight.detach().half().numpy() for name, weight in weights.items()}
    np.savez(target, allow_pickle=False, **arrays)
    origin = f"the weights with sha256 {_sha256(start)}" if start.exists() else "random weights"
    method = {"from": origin, "steps": steps, "batches": batches, "rate": rate, "optimiser": "Muon"}
    _note_in_manifest(target, method)


def _loaded_weights(path: Path) -> Weights:
    """Read saved weights, ready to be trained further."""
    arrays = np.load(path)
    return {name: torch.tensor(array).float().requires_grad_() for name, array in arrays.items()}


def _random_weights(loss: Loss) -> Weights:
    """Draw first weights. One batch through layers without weights shows which are needed."""
    torch.manual_seed(0)
    layers = TorchLayers({})
    loss(layers, np.random.default_rng(0))
    weights = {}
    for name, (ins, outs) in layers.shapes.items():
        weights[f"{name}.weight"] = torch.randn(ins, outs) * 0.5 / ins**0.5
    for name, (_, outs) in layers.shapes.items():
        weights[f"{name}.bias"] = torch.zeros(outs)
    return {name: weight.requires_grad_() for name, weight in weights.items()}


def _optimisers(weights: Weights, rate: float) -> Optimisers:
    """Return Muon, which orthogonalises each step, for the matrices, and AdamW for the biases."""
    matrices = [weight for weight in weights.values() if weight.ndim == 2]
    biases = [weight for weight in weights.values() if weight.ndim == 1]
    return (
        torch.optim.Muon(matrices, rate, weight_decay=0.04, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(biases, rate, weight_decay=0, fused=True),
    )


def _schedule(step: int, steps: int) -> float:
    """Return the share of the full learning rate for a step.

    It rises from 0, stays at 1 until 30% of the steps are done, and falls in a line to nearly 0.
    """
    rise = step / _WARM_UP_STEPS
    fall = 1.4 * (1.01 - step / steps)
    return min(rise, 1, fall)


def _loss_and_gradient(
    loss: Loss, weights: Weights, dtype: torch.dtype, rng: Generator
) -> tuple[float, Gradient]:
    """Evaluate one random batch."""
    value = loss(TorchLayers(weights, dtype), rng)
    gradient = torch.autograd.grad(value, list(weights.values()), materialize_grads=True)
    return value.item(), gradient


def _set_gradients(weights: Weights, gradients: Sequence[Gradient]) -> None:
    """Give each weight the scaled sum of the batches' gradients.

    No gradient counts for more than twice the median, so that a freak batch has little say.
    """
    norm = partial(torch.nn.utils.get_total_norm, error_if_nonfinite=True)
    norms = torch.stack([norm(gradient) for gradient in gradients])
    scales = 1 / norms.clip(min=2 * norms.median().item())
    for index, weight in enumerate(weights.values()):
        by_batch = torch.stack([gradient[index] for gradient in gradients], dim=-1)
        weight.grad = by_batch @ scales


def _save_checkpoint(path: Path, step: int, weights: Weights, optimisers: Optimisers) -> None:
    """Save the state of training by way of a draft, so that a stop leaves no broken file."""
    states = [optimiser.state_dict() for optimiser in optimisers]
    draft = path.with_suffix(".new")
    torch.save((step, weights, states), draft)
    draft.replace(path)


def _resume(path: Path, weights: Weights, optimisers: Optimisers) -> int:
    """Restore the weights and the optimisers from a checkpoint, and return its step."""
    step, saved_weights, states = torch.load(path)
    for name, weight in weights.items():
        weight.data = saved_weights[name].data
    for optimiser, state in zip(optimisers, states, strict=True):
        optimiser.load_state_dict(state)
    return step


def _note_in_manifest(target: Path, method: dict[str, Any]) -> None:
    """Write the target's entry in the manifest beside it."""
    manifest = target.with_name("manifest.json")
    entries = json.loads(manifest.read_text()) if manifest.exists() else {}
    git = subprocess.run(["git", "describe", "--always", "--dirty"], capture_output=True, text=True)
    entries[target.name] = {
        "sha256": _sha256(target),
        **method,
        "commit": git.stdout.strip(),
        "date": str(date.today()),
        "torch": torch.__version__,
    }
    manifest.write_text(json.dumps(entries, indent=2) + "\n")


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
