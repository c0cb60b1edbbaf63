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
_LEAST_DEVIATION = 1e-8  # keeps a constant signal finite when it is normalised


def load(name: str, folder: Path | None) -> Any:
    """Load the model with this name, once: from the folder, or else from its authors."""
    with _ONE_AT_A_TIME:
        return _loaded(name, folder)


@cache
def _loaded(name: str, folder: Path | None) -> Any:
    try:
        model = get_model(name, folder)
    except Exception as error:
        if folder:
            attempt = f"load it from {folder}"
        else:
            attempt = "download it; the option 'folder' takes a copy"
        raise InputError(f"Demucs's model '{name}': cannot {attempt} ({error})") from error
    if "vocals" not in model.sources:
        sources = ", ".join(model.sources)
        raise InputError(f"Demucs's model '{name}' gives no vocals, only {sources}")
    return model


def vocals(model: Any, stereo: Array) -> Array:
    """Return the vocals of a mix at the model's sample rate. Both are shaped (samples, 2)."""
    # The network expects a mean of 0 and a standard deviation of 1.
    deviation = float(stereo.std()) + _LEAST_DEVIATION
    with _ONE_AT_A_TIME, torch.inference_mode():
        mix = torch.tensor((stereo - stereo.mean()).T / deviation, dtype=torch.float32)
        # Random shifts are off, so that a run can be repeated.
        sources = apply_model(model, mix[None], shifts=0)[0]
    return deviation * sources[model.sources.index("vocals")].numpy().T
