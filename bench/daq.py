"""A DAQ on its simulator: exact edges, the cost of streaming, skew against a serial cue, memory.

The simulated board is the witness of edges, and gives each one's sample and time. The bare loop
reads and writes ready-made arrays, and records nothing. Its blocks are as long as the driver's
pause between cycles, so the driver's own are somewhat longer. The driver's cost is that of its
whole process, which also renders, records and keeps its clock's fit.
"""

import contextlib
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import rigbus
from bench.children import worker
from bench.daq_rigs import daq_protocol, daq_rig_up, edge_row, together, waveform
from bench.far_end import FarEnd
from bench.rigs import LiveRig, check_recording, send, until, wait
from bench.rounds import Spread, as_data, interleave, times
from bench.rows import Effort, Row
from bench.usage import cpu_seconds, greatest, megabytes

if TYPE_CHECKING:  # for the reason given in bench/simulators.py
    from services.plugins.daq.sim.simulator import DaqSimulator
    from services.plugins.daq.stream import CYCLE_S
else:
    from rigbus.services.plugins.daq.sim.simulator import DaqSimulator
    from rigbus.services.plugins.daq.stream import CYCLE_S

_RATE_HZ = 20_000
_INPUTS, _OUTPUTS = 16, 2
_SETTLE_S = 1.0
_FLAT = 1.1
_WIDE: dict[str, Any] = {
    "device": "daq",
    "rate_hz": _RATE_HZ,
    "outputs": {f"out{n}": {"line": f"ao{n}"} for n in range(_OUTPUTS)},
    "inputs": {f"in{n}": {"line": f"ai{n}"} for n in range(_INPUTS)},
    "sim": {"wires": {"in0": "out0", "in1": "out1"}},
}


def measure(effort: Effort, scratch: Path) -> list[Row]:
    return [
        edge_row(scratch / "edges", effort.pick(10, 3), trial_s=1, speed=1),
        _streaming(effort, scratch / "streaming"),
        _skew(effort, scratch / "skew"),
        _memory(effort, scratch / "memory"),
    ]


def _waves(seconds: float) -> Any:
    sine = waveform("out0", "sine", duration=seconds, frequency_hz=40)
    return together(sine, waveform("out1", "noise", duration=seconds))


@contextlib.contextmanager
def _on_board(folder: Path, daq: dict[str, Any], **others: Any) -> Iterator[tuple[Any, LiveRig]]:
    """A rig without --sim, whose board is simulated in this process."""
    with (
        DaqSimulator(daq) as board,
        daq_rig_up(folder, {"daq": daq | board.settings(), **others}, sim=False) as rig,
    ):
        yield board, rig


def _streaming(effort: Effort, folder: Path) -> Row:
    rounds, seconds = effort.pick((3, 3.0), (1, 3.0))
    trial_s, counts = seconds + 2 * _SETTLE_S, []
    with _on_board(folder, _WIDE) as (board, rig), worker() as child:
        protocol = daq_protocol(rig, [_waves(trial_s)])

        def driver() -> float:
            before = len(board.seen)
            with rig.running(protocol) as recording:
                until(lambda: any(each["event"] == "varying" for each in board.seen[before:]))
                process = {"daq": rig.processes()["daq"]}
                time.sleep(_SETTLE_S / 2)
                used, began = cpu_seconds(process)["daq"], time.perf_counter()
                time.sleep(seconds)
                cores = (cpu_seconds(process)["daq"] - used) / (time.perf_counter() - began)
            check_recording(recording.result())
            counts.append(_samples_lost(recording.result(), round(trial_s * _RATE_HZ)))
            return cores

        def bare() -> float:
            return child.submit(_bare_loop, board.settings()["server"], seconds).result()

        cores = interleave({"rigbus": driver, "bare": bare}, rounds)
    ours, theirs = (statistics.median(cores[name]) for name in ("rigbus", "bare"))
    due = rounds * round(trial_s * _RATE_HZ)
    return Row(
        "DAQ: 16 inputs and 2 outputs at 20 kHz",
        f"{ours:.1%} of a core: {times(ours / theirs)}; {sum(counts)} of {due:,} samples lost",
        "at most 1.5 ×, none lost",
        ours / theirs <= 1.5 and not sum(counts),
        beside=f"a bare `nidaqmx` loop {theirs:.1%}",
        data={"cores": cores, "lost": counts},
    )


def _samples_lost(recording: Path, due: int) -> int:
    """Those of the one trial that are missing, or are not what the wire carried."""
    run = rigbus.open_run(recording)
    if [trial.outcome for trial in run.trials] != ["good"]:
        raise RuntimeError(f"the trial was spoiled: {run.trials[0].reason}")
    seen, played = run.read("daq/inputs", 1)["in1"], run.stimulus("out1", 1)["out1"]
    count = min(len(seen), len(played))
    return due - int(np.isclose(seen[:count], played[:count], atol=1e-6).sum())


def _bare_loop(server: str, seconds: float) -> float:
    """The share of a core that it takes."""
    import grpc
    import nidaqmx
    from nidaqmx.constants import AcquisitionType, RegenerationMode
    from nidaqmx.stream_readers import AnalogMultiChannelReader
    from nidaqmx.stream_writers import AnalogMultiChannelWriter

    block = round(CYCLE_S * _RATE_HZ)
    with contextlib.ExitStack() as opened:
        channel = opened.enter_context(
            grpc.insecure_channel(server, [("grpc.enable_http_proxy", 0)])
        )
        options = nidaqmx.GrpcSessionOptions(channel, "")
        ai, ao = (opened.enter_context(nidaqmx.Task(grpc_options=options)) for _ in range(2))
        ai.ai_channels.add_ai_voltage_chan(f"Dev1/ai0:{_INPUTS - 1}")
        ao.ao_channels.add_ao_voltage_chan(f"Dev1/ao0:{_OUTPUTS - 1}")
        for task, source in ((ai, ""), (ao, "/Dev1/ai/SampleClock")):
            task.timing.cfg_samp_clk_timing(
                _RATE_HZ, source, sample_mode=AcquisitionType.CONTINUOUS
            )
        ao.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
        reader, writer = (
            AnalogMultiChannelReader(ai.in_stream),
            AnalogMultiChannelWriter(ao.out_stream, False),
        )
        reader.verify_array_shape = writer.verify_array_shape = False
        read, written = np.empty((_INPUTS, block)), np.zeros((_OUTPUTS, block))
        writer.write_many_sample(np.zeros((_OUTPUTS, _RATE_HZ)))
        ao.start()
        ai.start()
        used, began = time.process_time(), time.perf_counter()
        for _ in range(round(seconds * _RATE_HZ / block)):
            reader.read_many_sample(read, block)
            writer.write_many_sample(written)
        return (time.process_time() - used) / (time.perf_counter() - began)


def _skew(effort: Effort, folder: Path) -> Row:
    trials, count = effort.pick((5, 40), (1, 40))
    daq = {
        "device": "daq",
        "outputs": {"gate": {"line": "port0/line0"}},
        "inputs": {"diode": {"line": "ai0"}},
        "sim": {"drift_ppm": 50},
    }
    pair = [together(waveform("gate", "pulse", duration=0.01), send("valve", "cue")), wait(0.03)]
    with FarEnd() as valve, _on_board(folder, daq, valve=valve.device) as (board, rig):
        began_ns, offset_ns = time.time_ns(), _wall_minus_counter_ns()
        check_recording(rig.run(daq_protocol(rig, pair * count, trials)))
        cues = valve.cues(began_ns, trials * count)
    edges = [each["time_ns"] for each in board.seen if each["event"] == "level" and each["value"]]
    late_s = [(cue - offset_ns - edge) / 1e9 for cue, edge in zip(cues, edges, strict=True)]
    found = Spread.of(np.abs(late_s).reshape(trials, count).tolist())
    return Row(
        "Between a DAQ's edge and a serial cue written together",
        str(found),
        "median within 1 ms",
        found.median <= 1e-3,
        data=as_data({"rigbus": found}) | {"median_cue_after_edge_s": statistics.median(late_s)},
    )


def _wall_minus_counter_ns() -> int:
    """The kernel stamps lines by the one clock, and the board keeps time by the other."""
    return round(statistics.median(time.time_ns() - time.perf_counter_ns() for _ in range(101)))


def _memory(effort: Effort, folder: Path) -> Row:
    short_s, speed = effort.pick(30, 10), 30
    daq = _WIDE | {"rate_hz": 10_000, "inputs": {"in0": {"line": "ai0"}, "in1": {"line": "ai1"}}}
    with daq_rig_up(folder, {"daq": daq}, sim=True) as rig:
        short, long = (_peaks(rig, seconds, speed) for seconds in (short_s, 10 * short_s))
    name, growth = greatest({name: long[name] / size for name, size in short.items()})
    return Row(
        f"Memory in a DAQ trial of {10 * short_s} s, at {speed} × speed",
        f"its driver {long['daq']:.0f} MB; at most {growth - 1:+.0%} ({name})",
        "flat",
        growth < _FLAT,
        beside=f"in one of {short_s} s, its driver {short['daq']:.0f} MB",
        data={"short": short, "long": long},
    )


def _peaks(rig: LiveRig, seconds: float, speed: float) -> dict[str, float]:
    processes, peaks = rig.processes(), dict[str, float]()
    with rig.running(daq_protocol(rig, [_waves(seconds)]), speed=speed) as run:
        while not run.done():
            peaks = {n: max(size, peaks.get(n, 0.0)) for n, size in megabytes(processes).items()}
            time.sleep(0.05)
    check_recording(run.result())
    del peaks["simulators"]
    return peaks
