"""Seeded schedules of faults, and the search for a shorter one that still fails."""

import json
import random
from typing import NamedTuple

from chaos.daq_board import FAULTS
from chaos.lab_files import DEVICES

_DEVICES = [*DEVICES["near"], *DEVICES["far"]]
_SERVICES = [*_DEVICES, "daq", "scheduler", "scheduler", "logger", "logger"]
_SERVICES += ["directory", "keeper.near", "keeper.far", "console"]
_HOSTS = ["near", "near", "far"]

# Each kind's share of the schedule, what it may strike, and the range of its length in seconds.
KINDS = {
    "stall": (30, [*_SERVICES, "lamp", "lamp", "arena", "puffer", "sensor"], (0.02, 0.4)),
    "kill": (12, _SERVICES, (0, 0)),
    "freeze": (5, [*_SERVICES, "supervisord"], (0.8, 3.5)),
    "unplug": (7, ["arena", "lamp", "valve", "puffer", "sensor"], (0.05, 1.0)),
    "board fault": (7, FAULTS, (0.05, 1.0)),
    "hang": (10, ["arena", "daq", "lamp", "valve", "sensor", "sensor"], (0.05, 0.7)),
    "call": (12, ["valve", "valve", "reward", "pump"], (0.05, 0.5)),
    "pause": (5, [""], (0.1, 0.6)),
    "stop": (5, ["client", "client", "near", "far"], (0.7, 1.2)),
    "cut link": (5, ["far"], (0.05, 2.0)),
    "full disk": (4, _HOSTS, (0.2, 1.5)),
    "down": (0.6, _HOSTS, (0.3, 0.7)),
    "power cut": (0.8, ["near", "near", "near, recover", "far"], (0, 0)),
}
_STORIES_AN_EPISODE = 3
_AIM_S, _STORY_AIM_S = 1.5, 30.0


class Fault(NamedTuple):
    """One step of a schedule.

    wait_s: counts from the step before, or from when the lamp next comes on.
    aim_s: how long to wait for the lamp, if at all.
    """

    kind: str
    target: str = ""
    seconds: float = 0.0
    wait_s: float = 0.0
    aim_s: float = 0.0

    def __str__(self):
        when = f"{self.wait_s:g} s {'into a trial' if self.aim_s else 'later'}"
        length = f" for {self.seconds:g} s" if self.seconds else ""
        return f"{when}: {self.kind} {self.target}".rstrip() + length


# Faults that matter only in a certain order, which chance would seldom give.
_STORIES = [
    [Fault("hang", "sensor", 0.3, 0.02, _STORY_AIM_S), Fault("pause", "", 0.1, 0.5)],
    [Fault("unplug", "lamp", 2.5, 0.03, _STORY_AIM_S), Fault("stop", "client", 0.7)],
    [Fault("board fault", "unplug", 2.5, 0.03, _STORY_AIM_S), Fault("stop", "client", 0.7)],
    [Fault("stop", "client", 1.5), Fault("call", "daq", 1, 0.5), Fault("stop", "client", 1, 0.4)],
    [Fault("call", "valve", 0.5), Fault("cut link", "far", 3, 0.1), Fault("stop", "near", 1.5)],
    [Fault("call", "pump", 1.2), Fault("stop", "client", 1.5, 0.3)],
    [Fault("freeze", "reward", 1.0), Fault("call", "reward", 0.1), Fault("stop", "client", 1.5)],
    [
        Fault("freeze", "scheduler", 6, 0.05, _STORY_AIM_S),
        Fault("stop", "client", 5),
        Fault("kill", "devices"),
        Fault("kill", "scheduler"),
    ],
]


def make_schedule(seed, episode, length):
    """The stories take turns, so that even a short run has them all."""
    draw, first = random.Random(f"{seed}/{episode}"), (seed + episode) * _STORIES_AN_EPISODE
    parts = [_STORIES[(first + n) % len(_STORIES)] for n in range(_STORIES_AN_EPISODE)]
    parts += [[_draw_fault(draw)] for _ in range(length - sum(map(len, parts)))]
    draw.shuffle(parts)
    return [fault for part in parts for fault in part]


def _draw_fault(draw):
    (kind,) = draw.choices(list(KINDS), [share for share, *_ in KINDS.values()])
    _, targets, lengths = KINDS[kind]
    timing = draw.choices(["together", "aimed", "apart"], [4, 3, 3])[0]
    wait_s = round(draw.uniform(0, {"together": 0.02, "aimed": 0.45, "apart": 0.5}[timing]), 3)
    seconds = round(draw.uniform(*lengths), 3)
    return Fault(kind, draw.choice(targets), seconds, wait_s, _AIM_S * (timing == "aimed"))


def save_schedule(faults, path):
    path.write_text("".join(f"{json.dumps(fault._asdict())}\n" for fault in faults))


def read_schedule(path):
    return [Fault(**json.loads(line)) for line in path.read_text().splitlines()]


def shrink(faults, still_fails, has_time):
    """Leave out ever smaller pieces of a failing schedule, for as long as there is time."""
    size = len(faults) // 2
    while size:
        for start in range(0, len(faults), size):
            if not has_time():
                return faults
            if (shorter := faults[:start] + faults[start + size :]) and still_fails(shorter):
                faults, size = shorter, min(size, len(shorter) // 2)
                break
        else:
            size //= 2
    return faults
