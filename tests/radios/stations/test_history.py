import json

import numpy as np
import pytest

from radios.stations.history import MAX_STEPS, Activity, History
from radios.stations.power_profiles import Selection


def states_by_step(timeline):
    return np.repeat(timeline["states"], timeline["state_steps"])


@pytest.mark.parametrize("half_frames", [30, 1024, 1025, 20_000])
def test_the_steps_are_the_half_frames_merged(rng, half_frames):
    bits, sinr_db = rng.integers(0, 9000, half_frames), rng.normal(20, 3, half_frames)
    lost_at, history = half_frames // 3, History(Activity.MEASURING)
    for time in range(half_frames):
        history.enter(time, Activity.MACRO_LOST if time == lost_at else Activity.MEASURING)
        history.note_payload(time, int(bits[time]))
        history.note_sinr(time, np.nan if time == lost_at else sinr_db[time])
    timeline = history.as_json(half_frames, -4, is_user=True)

    step, sinr_db[lost_at] = round(timeline["step_s"] / 0.005), np.nan
    spans = [slice(start, start + step) for start in range(0, half_frames, step)]
    assert min(MAX_STEPS // 2, half_frames // 8) < len(spans) <= MAX_STEPS
    assert (timeline["start_s"], timeline["duration_s"]) == (-0.02, pytest.approx(half_frames * 0.005))
    assert timeline["goodput_bps"] == pytest.approx([200 * bits[span].mean() for span in spans], abs=0.5)
    assert timeline["sinr_db"] == pytest.approx([np.nanmean(sinr_db[span]) for span in spans], abs=0.051)
    assert np.flatnonzero(states_by_step(timeline) == "macro lost").tolist() == [lost_at // step]


def test_a_month_takes_no_more_room_than_a_minute():
    history, month = History(Activity.SEARCHING), 30 * 86_400 * 200
    history.enter(month // 2, Activity.MEASURING)
    timeline = history.as_json(month, None, is_user=True)
    assert len(json.dumps(timeline)) < 2000
    assert np.mean(states_by_step(timeline) == "searching") == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("offered", [1, 700, 30_000])
def test_a_selection_is_bounded_and_favours_no_time_and_no_turn(offered):
    selection = Selection(64, 1 / 4)
    for time in range(offered):
        selection.offer(np.array(time))
    kept = np.array(selection.arrays)
    assert kept[0] == 0
    assert min(offered, 32) <= len(kept) <= 64
    assert np.diff([*kept, offered]).max() <= 2 * offered / len(kept)
    assert len(set(kept % 4)) == min(offered, 4)
