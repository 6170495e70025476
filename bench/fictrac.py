"""FicTrac at 500 Hz in closed loop, through a real rig to a simulated G4 Host.

Each datagram asks for the next frame. A heading's age runs from sending it to the Host's taking
it or a newer one. A backlog would make the age grow, so the last fifth is set beside the first.
"""

import bisect
import math
import socket
import statistics
import time
from pathlib import Path

from bench.rigs import check_recording, g4_simulator, rig_up
from bench.rows import Effort, Row
from rigbus import open_run
from rigbus.arena.g4.wire import SET_FRAME
from rigbus.sim.server import free_port

_RATE_HZ = 500
_FRAMES = 192
_COLUMNS, _HEADING = 25, 16


def measure(effort: Effort, scratch: Path) -> list[Row]:
    count, port = effort.pick(15, 2) * _RATE_HZ, free_port(socket.SOCK_DGRAM)
    tracker = {"device": "fictrac", "fictrac_port": port, "gain": 360 / _FRAMES, "silence_s": 0}
    with (
        g4_simulator() as arena,
        rig_up(scratch, {"fictrac": tracker}, arena) as rig,
        rig.recording() as folder,
    ):
        rig.client.show(scratch / "patterns" / "stripe.pat", mode=3)
        rig.client.call("fictrac", "startClosedLoop")
        arena.seen.clear()
        sent_ns = _send(count, port)
        last = (count - 1) % _FRAMES
        arena.wait_for(lambda: arena.seen and arena.seen[-1].get("frame_index") == last)
        rig.client.call("fictrac", "stopClosedLoop")
        moves = [seen for seen in arena.seen if seen.get("name") == SET_FRAME.name]
    check_recording(folder)
    run = open_run(folder)
    recorded = len(run.events("fictrac/tracking"))
    # The Host sees only the pattern's frame. The recording says which datagram each came from.
    moves = [m for n, m in enumerate(moves) if not n or m["hex"] != moves[n - 1]["hex"]]
    steered = [event["frame"] for event in run.events("fictrac/steering")]
    taken = dict(zip(steered, (move["time_ns"] for move in moves), strict=True))
    ages_ms = [
        (taken[steered[bisect.bisect_left(steered, frame)]] - at_ns) / 1e6
        for frame, at_ns in enumerate(sent_ns[: steered[-1] + 1])
    ]
    first, final = map(statistics.median, (ages_ms[: count // 5], ages_ms[-count // 5 :]))
    return [
        Row(
            f"FicTrac at {_RATE_HZ} Hz in closed loop",
            f"{recorded} of {count} recorded; median age {first:.1f} ms at first, "
            f"{final:.1f} ms at last",
            "all recorded; the age grows by less than one period",
            recorded == count and final - first < 1000 / _RATE_HZ,
            beside=f"{len(steered)} shown; the oldest was {max(ages_ms):.0f} ms",
            data={"recorded": recorded, "sent": count, "first_ms": first, "last_ms": final},
        )
    ]


def _send(count: int, port: int) -> list[int]:
    sent_ns, start_s = [], time.perf_counter()
    with socket.socket(type=socket.SOCK_DGRAM) as tracker:
        for frame in range(count):
            columns = [float(frame), *[0.0123456789012] * (_COLUMNS - 1)]
            columns[_HEADING] = frame % _FRAMES * math.tau / _FRAMES
            line = f"FT, {', '.join(f'{value:.12g}' for value in columns)}\n"
            time.sleep(max(0, start_s + frame / _RATE_HZ - time.perf_counter()))
            sent_ns.append(time.perf_counter_ns())
            tracker.sendto(line.encode(), ("127.0.0.1", port))
    return sent_ns
