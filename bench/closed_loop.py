"""From sending a FicTrac datagram to a simulated G4 Host's taking the frame command, at 200 Hz.

rigbus passes the heading from the FicTrac service to the panel host over the bus, and records
every datagram. The baseline is one process that reads a heading and writes a frame command.
"""

import itertools
import math
import socket
import time
from pathlib import Path

from bench.children import serving
from bench.g4_script import Script, lay_out
from bench.peers import Ready
from bench.rigs import check_recording, g4_simulator, rig_up
from bench.rounds import as_data, interleave, spreads, times
from bench.rows import Effort, Row
from bench.simulators import G4Simulator
from rigbus.arena.display import ShowParams
from rigbus.arena.g4 import wire
from rigbus.sim.server import free_port

_PERIOD_S = 0.005
_FRAMES = 192
_DEGREES_A_FRAME = 360 / _FRAMES
_COLUMNS, _HEADING = 25, 16
_COUNTER = itertools.count()
"""FicTrac's own count of frames, which would mean a reset if it went back."""


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds = effort.pick(7, 2)
    our_port, relay_port = free_port(socket.SOCK_DGRAM), free_port(socket.SOCK_DGRAM)
    tracker = {"device": "fictrac", "fictrac_port": our_port, "gain": _DEGREES_A_FRAME}
    with (
        g4_simulator() as arena,
        g4_simulator() as other_arena,
        rig_up(scratch, {"fictrac": tracker | {"silence_s": 0}}, arena) as rig,
    ):
        pattern = scratch / "patterns" / "stripe.pat"
        root = lay_out(scratch / "script", pattern)
        with rig.recording() as folder, serving(relay, relay_port, other_arena.port, root):
            rig.client.show(pattern, mode=3)
            rig.client.call("fictrac", "startClosedLoop")
            contenders = {
                "rigbus": lambda: _turn_once(our_port, arena),
                "relay": lambda: _turn_once(relay_port, other_arena),
            }
            found = spreads(interleave(contenders, rounds))
    check_recording(folder)
    ratio = found["rigbus"].median / found["relay"].median
    return [
        Row(
            "FicTrac datagram to frame command",
            f"{found['rigbus']}: {times(ratio)}",
            "at most 2 ×",
            ratio <= 2,
            beside=f"a bare relay {found['relay']}",
            data=as_data(found),
        )
    ]


def relay(ready: Ready, port: int, arena_port: int, root: Path) -> None:
    feed = socket.socket(type=socket.SOCK_DGRAM)
    feed.bind(("127.0.0.1", port))
    script = Script(arena_port, root)
    script.ask(*wire.set_up(ShowParams(pattern=1, mode=3), ()))
    ready()
    while True:
        heading = math.degrees(float(feed.recv(4096).split(b",")[1 + _HEADING]))
        script.socket.sendall(wire.SET_FRAME(round(heading / _DEGREES_A_FRAME) % _FRAMES).data)


def _turn_once(port: int, arena: G4Simulator) -> list[float]:
    """Each datagram asks for the next frame. One that is skipped counts until a newer one shows."""
    arena.seen.clear()
    sent_ns = []
    with socket.socket(type=socket.SOCK_DGRAM) as tracker:
        for datagram in map(_datagram, range(_FRAMES)):
            sent_ns.append(time.perf_counter_ns())
            tracker.sendto(datagram, ("127.0.0.1", port))
            time.sleep(_PERIOD_S)
    arena.wait_for(lambda: any(seen.get("frame_index") == _FRAMES - 1 for seen in arena.seen))
    shown = [seen for seen in arena.seen if seen.get("name") == wire.SET_FRAME.name]
    if min(seen["time_ns"] - sent_ns[seen["frame_index"]] for seen in shown) < 0:
        raise RuntimeError("the arena was sent a frame before its heading was")
    return [
        (next(seen["time_ns"] for seen in shown if seen["frame_index"] >= frame) - at_ns) / 1e9
        for frame, at_ns in enumerate(sent_ns)
    ]


def _datagram(frame: int) -> bytes:
    columns = [float(next(_COUNTER)), *[0.0123456789012] * (_COLUMNS - 1)]
    columns[_HEADING] = math.radians(frame * _DEGREES_A_FRAME)
    return f"FT, {', '.join(f'{value:.12g}' for value in columns)}\n".encode()
