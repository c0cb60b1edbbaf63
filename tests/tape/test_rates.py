"""Every repair at the rates that tapes are transferred at.

The other tests keep to 16 kHz, where they are quick.
"""

import numpy as np
import pytest

import sinemod
from signals import delayed, noise, snr_db
from worn import worn, wow, wowing

pytestmark = pytest.mark.parametrize("rate", [44_100, 96_000])
GAINS_DB = {
    "click": 15,
    "pop": 15,
    "thump": 10,
    "crackle": 3,
    "clipping": 10,
    "dropout": 10,
    "sag": 10,
}
GAINS_DB |= {"hum": 20, "tone": 15, "noise": 8}


@pytest.mark.parametrize("kind", GAINS_DB)
def test_what_is_removed_is_the_damage(kind, rate):
    recipe, clean, damaged = worn(kind, rate)
    result = sinemod.run(recipe, damaged, sample_rate=rate)
    assert snr_db(damaged - clean, result["removed"]) > GAINS_DB[kind]
    assert kind in {row.kind for row in result.repairs if row.done}


def test_wow_is_measured(rate):
    speed = sinemod.run("dewow", wowing(8, rate), sample_rate=rate)["speed"]
    assert np.std(speed.speed - wow(speed.time_s)) < 0.15 * np.std(wow(speed.time_s))


def test_azimuth_is_measured(rate):
    sound = noise(3 * rate, 0.1)
    result = sinemod.run("azimuth", np.c_[sound, delayed(sound, rate * 1e-4)], sample_rate=rate)
    assert result.findings["azimuth"].endswith(f"lags by {rate * 1e-4:.2f} samples.")
