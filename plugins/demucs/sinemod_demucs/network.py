"""Loads and runs a network through the `demucs` package."""

import threading
from functools import cache
from pathlib import Path
from typing import Any

import torch
from demucs.apply import apply_model
from demucs.pretrained import get_model

from sinemod import InputError
from sinemod.dsp import Array

_ONE_AT_A_TIME = threading.Lock()  # PyTorch has threads of its own, and a segment takes over 1 GB


def load(name: str, folder: Path | None) -> Any:
    with _ONE_AT_A_TIME:
        return _loaded(name, folder)


@cache
def _loaded(name: str, folder: Path | None) -> Any:
    try:
        model = get_model(name, folder)
    except Exception as error:
        place = (
            f"load it from {folder}" if folder else "download it; the option 'folder' takes a copy"
        )
        raise InputError(f"Demucs's model '{name}': cannot {place} ({error})") from error
    if "vocals" not in model.sources:
        raise InputError(
            f"Demucs's model '{name}' gives no vocals, only {', '.join(model.sources)}"
        )
    return model


def vocals(model: Any, stereo: Array) -> Array:
    """The network expects a standard deviation of 1. Its random shifts are off, so that a run can be repeated."""
    size = float(stereo.std()) + 1e-8
    with _ONE_AT_A_TIME, torch.inference_mode():
        mix = torch.tensor((stereo - stereo.mean()).T / size, dtype=torch.float32)
        sources = apply_model(model, mix[None], shifts=0)[0]
    return size * sources[model.sources.index("vocals")].numpy().T
