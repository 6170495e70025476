"""One call to another process and its answer: a number and 32 characters, there and back.

rigbus is called through `Client.call` while a log is being recorded, so each command is
journalled, recorded and safe to retry. Paced calls are 5 ms apart, as a rig's are.
"""

import contextlib
import time
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from bench.peers import Echo
from bench.rigs import LiveRig, check_recording, rig_up
from bench.rounds import Spread, as_data, interleave, spreads, times
from bench.rows import Effort, Row, Skipped

_TEXT = "abcdefgh" * 4
_PACE_S = 0.005
_WARM_UP_CALLS = 20


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds, turn_s = effort.pick((9, 0.3), (3, 0.2))
    with contextlib.ExitStack() as stack:
        echoes = _peers(stack)
        rig = stack.enter_context(rig_up(scratch, {"echo": {"device": "bench.devices:Echo"}}))
        echoes |= {"query": _through(rig, "ask"), "command": _through(rig, "do")}
        rows: list[Row] = []
        with rig.recording() as folder:
            for pace, pause_s in (("flat out", 0.0), ("paced", _PACE_S)):
                turns = {name: partial(_turn, e, turn_s, pause_s) for name, e in echoes.items()}
                rows += _rows(pace, spreads(interleave(turns, rounds)))
    check_recording(folder)
    return rows


def _peers(stack: contextlib.ExitStack) -> dict[str, Echo]:
    try:
        from bench.peers import bare, with_grpc, with_pyleco, with_rpyc
    except ImportError as error:
        raise Skipped(f"{error}; install the `bench` extra") from None
    peers = {"bare": bare, "rpyc": with_rpyc, "gRPC": with_grpc, "pyleco": with_pyleco}
    return {name: stack.enter_context(peer.echo()) for name, peer in peers.items()}


def _through(rig: LiveRig, command: str) -> Echo:
    return lambda number, text: rig.client.call("echo", command, number=number, text=text)


def _turn(echo: Echo, turn_s: float, pause_s: float) -> list[float]:
    for number in range(_WARM_UP_CALLS):
        if (answer := tuple(echo(number, _TEXT))) != (number, _TEXT):
            raise RuntimeError(f"the echo of {number} was {answer}")
    taken: list[float] = []
    end = time.perf_counter() + turn_s
    while (began := time.perf_counter()) < end:
        echo(len(taken), _TEXT)
        taken.append(time.perf_counter() - began)
        if pause_s:
            time.sleep(pause_s)
    return taken


def _rows(pace: str, found: Mapping[str, Spread]) -> Iterator[Row]:
    bare = found["bare"]
    for name, title, most in (("query", "Query", 1.4), ("command", "Journalled command", 1.8)):
        ratio = found[name].median / bare.median
        yield Row(
            f"{title}, {pace}",
            f"{found[name]}: {times(ratio)} bare",
            f"at most {most} ×",
            ratio <= most,
            beside=f"bare pyzmq with protobuf {bare}",
            data=as_data({name: found[name], "bare": bare}),
        )
    query, command = (found["pyleco"].median / found[n].median for n in ("query", "command"))
    peers = {name: found[name] for name in ("rpyc", "gRPC", "pyleco")}
    yield Row(
        f"Speed over pyleco's, {pace}",
        f"query {times(query)}, command {times(command)}",
        beside=", ".join(f"{name} {spread}" for name, spread in peers.items()),
        data=as_data(peers),
    )
