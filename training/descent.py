"""The one trainer: gradient descent that can be stopped and resumed, and that notes how it made its weights."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Callable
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
Weights = dict[str, torch.Tensor]

# Each on batches of its own, which beats sharing out small matrices; one more than cores hides
# waiting.
_THREADS = 3
_CHECKPOINT_STEPS = 200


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
    """Minimise the mean loss of so many fresh batches at each step, and save the weights in `target`.

    The matrices follow Muon, which orthogonalises each step. The rate is held, and then falls. A
    checkpoint in `work` is taken up where it ends; delete it to train anew. If `work` has a file of
    the target's name, it starts from that.
    """
    torch.set_num_threads(1)
    weights = _first_weights(loss, start := work / target.name)
    matrices, biases = ([own for own in weights.values() if own.ndim == ndim] for ndim in (2, 1))
    optimisers = (
        torch.optim.Muon(matrices, rate, weight_decay=0.04, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(biases, rate, weight_decay=0, fused=True),
    )
    done = 0
    checkpoint = work / f"{target.stem}.checkpoint"
    if checkpoint.exists():
        done, saved, states = torch.load(checkpoint)
        for name, weight in weights.items():
            weight.data = saved[name].data
        for optimiser, state in zip(optimisers, states, strict=True):
            optimiser.load_state_dict(state)

    losses: list[float] = []
    with ThreadPoolExecutor(
        _THREADS, initializer=torch.set_flush_denormal, initargs=(True,)
    ) as pool:
        for step in range(done + 1, steps + 1):
            generators = [np.random.default_rng([step, batch]) for batch in range(batches)]
            values, gradients = zip(
                *pool.map(partial(_gradient, loss, weights, dtype), generators), strict=True
            )
            # No gradient counts for more than twice the median, so that a freak batch has little
            # say.
            lengths = torch.stack(
                [torch.nn.utils.get_total_norm(own, error_if_nonfinite=True) for own in gradients]
            )
            shares = 1 / lengths.clip(min=2 * lengths.median().item())
            for weight, *parts in zip(weights.values(), *gradients, strict=True):
                weight.grad = torch.stack(parts, dim=-1) @ shares
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate * min(
                    step / 60, 1, 1.4 * (1.01 - step / steps)
                )
                optimiser.step()
            losses += values
            if step % _CHECKPOINT_STEPS == 0 or step == steps:
                print(
                    f"{target.stem}: step {step} of {steps}, loss {np.mean(losses):.4f}",
                    file=sys.stderr,
                )
                losses.clear()
                draft = checkpoint.with_suffix(".new")
                torch.save(
                    (step, weights, [optimiser.state_dict() for optimiser in optimisers]), draft
                )
                draft.replace(checkpoint)
    np.savez(
        target,
        allow_pickle=False,
        **{name: weight.detach().half().numpy() for name, weight in weights.items()},
    )
    origin = f"the weights with sha256 {_sha256(start)}" if start.exists() else "random weights"
    _note(
        target,
        {"from": origin, "steps": steps, "batches": batches, "rate": rate, "optimiser": "Muon"},
    )


def _first_weights(loss: Loss, start: Path) -> Weights:
    """One batch through layers without weights shows which the network needs."""
    if start.exists():
        return {
            name: torch.tensor(array).float().requires_grad_()
            for name, array in np.load(start).items()
        }
    torch.manual_seed(0)
    loss(layers := TorchLayers({}), np.random.default_rng(0))
    weights = {
        f"{name}.weight": torch.randn(ins, outs) * 0.5 / ins**0.5
        for name, (ins, outs) in layers.shapes.items()
    }
    weights |= {f"{name}.bias": torch.zeros(outs) for name, (_, outs) in layers.shapes.items()}
    return {name: weight.requires_grad_() for name, weight in weights.items()}


def _gradient(
    loss: Loss, weights: Weights, dtype: torch.dtype, rng: Generator
) -> tuple[float, tuple[Any, ...]]:
    value = loss(TorchLayers(weights, dtype), rng)
    return value.item(), torch.autograd.grad(value, list(weights.values()), materialize_grads=True)


def _note(target: Path, how: dict[str, Any]) -> None:
    """Write the target's entry in the manifest beside it."""
    manifest = target.with_name("manifest.json")
    entries = json.loads(manifest.read_text()) if manifest.exists() else {}
    commit = subprocess.run(
        ["git", "describe", "--always", "--dirty"], capture_output=True, text=True
    ).stdout.strip()
    made = {"commit": commit, "date": str(date.today()), "torch": torch.__version__}
    entries[target.name] = {"sha256": _sha256(target), **how, **made}
    manifest.write_text(json.dumps(entries, indent=2) + "\n")


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
