import hashlib
import json
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "folder",
    sorted(Path(__file__).parents[1].glob("plugins/*/weights")),
    ids=lambda path: path.parent.name,
)
def test_the_manifest_tells_of_these_very_weights(folder):
    listed = {
        name: entry["sha256"]
        for name, entry in json.loads((folder / "manifest.json").read_text()).items()
    }
    assert listed == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.npz")
    }
