"""A decoder's frames, gathered into pieces."""

import hashlib

import numpy as np
import pytest

from sinemod.io import pieces
from sinemod.io.scratch import Store


def gathered(frames, header=None):
    own = pieces.Pieces(store := Store(None), 8000, 2, header)
    for frame in frames:
        own.add(*frame)
    own.finish()
    return own, store


@pytest.mark.parametrize(
    ("dtype", "half"), [("u1", 192), ("i2", 2**14), ("i4", 2**30), ("f4", 0.5), ("f8", 0.5)]
)
def test_a_gap_is_silent_in_every_sample_format(monkeypatch, dtype, half):
    monkeypatch.setattr(pieces, "_PIECE", 4)
    _, store = gathered([(np.full((3, 2), half, dtype), 0), (np.full((2, 2), half, dtype), 9)])
    assert (
        store.read(0, store.length).samples.tolist()
        == [[0.5, 0.5]] * 3 + [[0, 0]] * 9 + [[0.5, 0.5]] * 2
    )


def test_frames_keep_their_level_when_the_sample_format_changes():
    _, store = gathered([(np.full((1, 2), 2**14, "i2"), 0), (np.full((1, 2), 0.25, "f4"), 0)])
    assert store.read(0, 2).samples.tolist() == [[0.5, 0.5], [0.25, 0.25]]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_planar_frames_are_stored_interleaved(dtype):
    planes = np.arange(6, dtype=dtype).reshape(2, 3)
    (piece,) = gathered([(planes.T, 0)] * 2)[1]
    assert piece.samples.flags.c_contiguous
    assert piece.samples.tolist() == [[0, 3], [1, 4], [2, 5]] * 2


@pytest.mark.parametrize(
    ("bits", "dtype"), [(8, "i2"), (16, "i2"), (20, "i4"), (24, "i4"), (32, "i4")]
)
def test_flacs_checksum_is_of_the_samples_in_their_own_width(bits, dtype):
    values = [-100, 7, 1, 127]
    digest = hashlib.md5(
        b"".join(value.to_bytes(-(-bits // 8), "little", signed=True) for value in values)
    ).digest()
    header = bytes(12) + ((bits - 1) << 4).to_bytes(2) + bytes(4) + digest
    raw = np.array(values, dtype).reshape(2, 2) << (8 * np.dtype(dtype).itemsize - bits)
    right, wrong = (gathered([(frame, 0)], header)[0] for frame in (raw, raw[::-1]))
    assert right.signature.differs is False
    assert wrong.signature.differs is True
    assert right.uses_32_bits == (bits == 32)
