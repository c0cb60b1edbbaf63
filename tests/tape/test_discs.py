"""Crackle, pops, thumps and clipping."""

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import RATE, chords, level_db, noise, snr_db, sung, times, tone, tune
from worn import crackle

MUSIC = tune(8) + chords(8) / 2 + noise(8 * RATE, 0.001)


def run(name, samples, rate=RATE, segment_s=None, **params):
    return sinemod.run(name, samples, sample_rate=rate, params=params, segment_s=segment_s)


@pytest.mark.parametrize(("rate", "channels"), [(RATE, 1), (44_100, 2)])
def test_crackle_is_subtracted_beyond_the_clicks_that_can_be_cut_out(rate, channels):
    music = np.outer(tune(4, rate) + chords(4, rate) / 2, (1, 0.7)[:channels]) + noise(
        (4 * rate, channels), 0.002
    )
    worn = music + np.transpose([crackle(4 * rate, rate, seed) for seed in range(channels)])
    result = run("declick", worn, rate)
    clicks_only = run("declick", worn, rate, crackle="off")
    assert "Removed crackle." in result.findings["clicks"]
    assert snr_db(music, result["restored"]) > max(
        snr_db(music, worn) + 5, snr_db(music, clicks_only["restored"]) + 1
    )
    assert snr_db(result["restored"], run("declick", worn, rate, segment_s=1.1)["restored"]) > 60


def test_plain_ticks_are_subtracted_whole_by_decrackle_alone(recipe):
    ticks = np.zeros(len(MUSIC))
    ticks[4000:-4000:1500] = 0.05
    ticks = np.convolve(ticks, np.hanning(6), "same")
    alone = recipe(
        clicks="stage: find_clicks, audio: input, crackle: force",
        out="stage: decrackle, audio: input, clicks: clicks",
    )
    assert snr_db(ticks, MUSIC + ticks - run(alone, MUSIC + ticks)["out"]) > 10


def test_crackle_is_sought_only_where_the_surface_is_worn():
    music = np.tile(MUSIC, 5)
    removed = run("declick", music + np.r_[crackle(10 * RATE, RATE, 0), np.zeros(30 * RATE)])[
        "removed"
    ]
    assert np.count_nonzero(removed[: 10 * RATE]) > 2 * RATE
    assert not removed[22 * RATE :].any()


@pytest.mark.parametrize("pop_ms", [6, 30])
@pytest.mark.parametrize("thump", [0, 0.5])
def test_a_pop_is_filled_from_the_partials_and_its_thump_is_subtracted(pop_ms, thump):
    music = chords(4) / 2 + noise(4 * RATE, 0.0005)
    time_s = times(0.25)
    damage = noise(len(time_s), 0.3) * (time_s < pop_ms / 1000) + thump * np.exp(
        -time_s / 0.05
    ) * tone(28, 0.25, amplitude=1)
    damaged = music + np.pad(damage, (2 * RATE, 2 * RATE - len(damage)))
    result = run("declick", damaged)
    assert [(row.kind, row.end_s - row.start_s > 0.1) for row in result.repairs] == [
        ("pop", bool(thump))
    ]
    assert snr_db(music, result["restored"]) > snr_db(music, damaged) + 17
    assert not result["removed"][: int(1.99 * RATE)].any()
    assert "pop" not in run("declick", damaged, pops="off").findings["clicks"]


@pytest.mark.parametrize("period_s", [0.3, 3])
def test_drums_are_no_pops(period_s):
    since_s = (times(8) + 1) % period_s
    drum = noise(8 * RATE, 0.4) * (since_s < 0.02 if period_s < 1 else np.exp(-since_s / 0.05))
    assert not run(
        "declick", chords(8) / 4 + drum + 0.5 * np.exp(-since_s / 0.06) * np.sin(350 * since_s)
    )["removed"].any()


@pytest.mark.parametrize(
    ("low", "high", "side"), [(-0.35, 0.35, ""), (-1, 0.3, "positive"), (-0.3, 1, "negative")]
)
def test_flat_tops_are_rebuilt_at_least_as_high_and_nothing_else_changes(low, high, side):
    clipped = MUSIC.clip(low, high)
    result = run("declip", clipped)
    assert side in result.findings["clipping"]
    assert snr_db(MUSIC, result["restored"]) > snr_db(MUSIC, clipped) + 10
    assert (np.abs(result["restored"]) >= np.abs(clipped)).all()
    assert not result["removed"][(clipped > 0.99 * low) & (clipped < 0.99 * high)].any()
    assert snr_db(result["restored"], run("declip", clipped, segment_s=1.3)["restored"]) > 60


def test_clipped_noise_is_raised_to_its_mean_above_the_ceiling():
    sound = signal.lfilter([1], [1, -0.9], noise(4 * RATE, 0.05))
    clipped = sound.clip(-0.25, 0.25)
    assert snr_db(sound, run("declip", clipped)["restored"]) > snr_db(sound, clipped) + 3


def test_a_ceiling_may_change_and_survives_dither():
    music = np.tile(MUSIC, 3)[: 20 * RATE]
    ceiling = np.repeat([0.32, 0.25], 10 * RATE)
    clipped = np.rint(music.clip(-ceiling, ceiling) * 2**15 + noise(20 * RATE, 0.3)) / 2**15
    left = run("declip", clipped)["restored"] - music
    for half in (slice(10 * RATE), slice(10 * RATE, None)):
        assert level_db(left[half]) < level_db((clipped - music)[half]) - 9


@pytest.mark.parametrize(
    "sound",
    [MUSIC, sung(3), tone(1000, 2, phase=np.pi / 16), tone(30, 2), np.sign(tone(100, 2)) / 2],
    ids=range(5),
)
def test_music_test_tones_and_square_waves_are_not_clipped(sound):
    assert run("declip", sound).findings == {"clipping": "Not found: clipping."}


def test_restore_declips_before_it_resamples_and_shows_what_it_removed():
    clipped = MUSIC.clip(-0.3, 0.3)
    result = run("restore", clipped, reduction_db=0)
    np.testing.assert_allclose(result["restored"] + result["removed"], clipped, atol=1e-6)
    slowed = {"dewow.speed_percent": -10}
    result = run("restore", clipped, reduction_db=0, **slowed)
    wanted = run("dewow", MUSIC, speed_percent=-10)["restored"]
    assert (
        snr_db(wanted, result["restored"])
        > snr_db(wanted, result["restored"] + result["removed"]) + 12
    )


def test_clicks_above_the_ceiling_do_not_hide_it():
    clipped = MUSIC.clip(-0.3, 0.3)
    clipped[[5000, 9000, 70_000]] = 0.31, -0.6, 0.9
    result = run("declip", clipped)
    assert result.findings["clipping"].endswith("cut off at -10.5 dBFS.")
    assert not result["removed"][[5000, 9000, 70_000]].any()
