"""From commands to the frame at any time."""

import numpy as np

from rigbus.arena.screen import Playback, TimedCommand

TEN_FRAMES = {1: (10, 2)}


def show(time_s, pattern=1, **params):
    return TimedCommand(time_s, "show", {"pattern": pattern, **params})


def frames(playback, commands, times):
    return playback.screen(commands, times).frame.tolist()


def test_a_display_plays_from_its_start_to_its_end_and_times_may_come_in_any_order():
    commands = [show(1, frame_index=8, frame_rate=10, duration_s=1), TimedCommand(3, "all_on", {})]
    screen = Playback("G6", TEN_FRAMES).screen(commands, [[3, 1.25, 0.9], [1, 2, 1.99]])
    assert screen.state.tolist() == [["on", "pattern", "off"], ["pattern", "off", "pattern"]]
    assert screen.frame.tolist() == [[-1, 0, -1], [8, -1, 7]]
    assert screen.pattern.tolist() == [[0, 1, 0], [1, 0, 1]]
    assert set(screen.basis.flat) == {"computed"}


def test_a_later_display_outlasts_the_end_of_the_one_that_it_replaced():
    commands = [show(0, mode=3, duration_s=2), show(1, mode=3, frame_index=4)]
    assert frames(Playback("G4", TEN_FRAMES), commands, [0.5, 1.5, 9]) == [0, 4, 4]


def test_commands_move_a_display_without_changing_its_end():
    commands = [
        show(0, frame_rate=10, duration_s=1),
        TimedCommand(0.5, "set_frame_rate", {"fps": -20}),
        show(2, mode=3, frame_index=1),
        TimedCommand(3, "set_frame", {"index": 13}),
        TimedCommand(4, "steer", {"position": -1}),
    ]
    playback = Playback("G4", TEN_FRAMES, subtract_one=True)
    assert frames(playback, commands, [0.45, 0.62, 1.1, 2, 3, 4]) == [4, 3, -1, 0, 2, 9]


def test_a_position_function_is_followed():
    playback = Playback("G4", TEN_FRAMES, {2: np.array([4, 5, 6], np.int16)})
    assert frames(playback, [show(0, mode=1, function=2)], [0, 0.0025, 0.0035]) == [4, 6, 4]


def test_each_g41_firmware_has_its_own_way():
    qp, slim = (Playback("G4.1", TEN_FRAMES, firmware=name) for name in ("qp", "slim"))
    assert frames(qp, [show(0, frame_rate=10)], [0.05, 0.15, 0.25]) == [-1, 0, 1]
    assert frames(slim, [show(0, frame_rate=10)], [0.05, 0.15, 0.25]) == [0, 1, 2]
    assert frames(qp, [show(0, frame_rate=1, duration_s=0.5)], [0.2, 1.2]) == [-1, -1]
    assert frames(slim, [show(0, mode=4, gain=5)], [0.016]) == [3]


def test_what_cannot_be_worked_out_is_unknown():
    commands = [
        show(0, mode=4, gain=-10),
        show(1, pattern=2, frame_rate=5),
        show(2, frame_rate=5),
        TimedCommand(2.1, "set_frame", {"index": 1}),
        show(3, pattern=2, mode=3, frame_index=40),
    ]
    screen = Playback("G6", TEN_FRAMES).screen(commands, [0.5, 1.5, 2.5, 3.5])
    assert screen.basis.tolist() == ["unknown", "unknown", "unknown", "computed"]
    assert screen.frame.tolist() == [-1, -1, -1, 40]
    assert screen.pattern.tolist() == [1, 2, 1, 2]
