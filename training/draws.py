"""Random draws that many of the generators share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from sinemod.dsp import Array

Item = TypeVar("Item")


def one_of(rng: Generator, items: Sequence[Item]) -> Item:
    """Draw one of the items. Unlike `rng.choice`, this does not turn them into an array."""
    return items[int(rng.integers(len(items)))]


def by_share(rng: Generator, shares: Mapping[Any, float]) -> Any:
    """Draw one of the keys, each with the probability that is its value."""
    return rng.choice(list(shares), p=list(shares.values()))


def excerpt(rng: Generator, array: Array, length: int) -> Array:
    """Draw `length` consecutive rows of a longer array."""
    start = rng.integers(len(array) - length)
    return array[start : start + length]


def rhythm(rng: Generator, steps: int, least_density: float, most_density: float) -> Array:
    """Draw a bar of sixteenths, repeat it, and return whether each of so many steps is played."""
    bar = rng.random(16) < rng.uniform(least_density, most_density)
    return np.resize(bar, steps)
