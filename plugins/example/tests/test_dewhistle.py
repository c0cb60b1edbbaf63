import numpy as np

import sinemod


def test_the_whistle_goes_and_the_music_stays():
    time_s = np.arange(3 * 44100) / 44100
    music = 0.3 * np.sin(2 * np.pi * 440 * time_s)
    whistle = 0.05 * np.sin(2 * np.pi * 15625 * time_s)

    restored = sinemod.run("dewhistle", music + whistle, sample_rate=44100)["restored"]

    assert np.std(restored - music) < 0.01 * np.std(whistle)
