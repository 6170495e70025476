"""Answers to the questions that a program asks of the system, a board, a channel or a task.

Each is keyed by the attribute's name in NI's gRPC service. None is an attribute that this board
or task lacks, and a missing key is one that is not simulated.
"""

from typing import Any

from nidaqmx import constants
from nidaqmx.error_codes import DAQmxErrors as Code

from .board import SimulatedBoard
from .models import MODELS
from .refusal import DaqmxRefusal
from .task import BoardTask
from .task_setup import TaskChannel, TaskSetup

_START_TRIGGER = 8
_CHANNEL_TYPES = {
    "ai": constants.ChannelType.ANALOG_INPUT,
    "ao": constants.ChannelType.ANALOG_OUTPUT,
    "di": constants.ChannelType.DIGITAL_INPUT,
    "do": constants.ChannelType.DIGITAL_OUTPUT,
    "co": constants.ChannelType.COUNTER_OUTPUT,
}


def of_system(board: SimulatedBoard) -> dict[str, Any]:
    return {
        "DEV_NAMES": "" if board.absent_code else board.name,
        "NIDAQ_MAJOR_VERSION": 23,
        "NIDAQ_MINOR_VERSION": 8,
        "NIDAQ_UPDATE_VERSION": 0,
    }


def of_device(board: SimulatedBoard) -> dict[str, Any]:
    model = board.model

    def listed(lines: list[str]) -> str:
        return ", ".join(f"{board.name}/{line}" for line in lines)

    ports = listed([f"port{n}" for n in range(len(model.port_widths))])
    digital_triggers = _START_TRIGGER if model.digital_timing else 0
    return {
        "PRODUCT_TYPE": next(name for name, one in MODELS.items() if one is model),
        "PRODUCT_CATEGORY": model.category.value,
        # NI's own simulated devices have no serial number either.
        "SERIAL_NUM": 0,
        "IS_SIMULATED": True,
        "AI_PHYSICAL_CHANS": listed(model.lines["ai"]),
        "AO_PHYSICAL_CHANS": listed(model.lines["ao"]),
        "CO_PHYSICAL_CHANS": listed(model.lines["co"]),
        "DI_LINES": listed(model.lines["di"]),
        "DO_LINES": listed(model.lines["do"]),
        "DI_PORTS": ports,
        "DO_PORTS": ports,
        "TERMINALS": _terminals(board, board.name),
        "COMPACT_DAQ_CHASSIS_DEV_NAME": model.chassis or None,
        "AI_VOLTAGE_RNGS": [end for volts in model.ai_ranges for end in (-volts, volts)],
        "AO_VOLTAGE_RNGS": [end for volts in model.ao_ranges for end in (-volts, volts)],
        "AI_MAX_SINGLE_CHAN_RATE": model.ai_single_hz if model.analog_inputs else None,
        "AI_MAX_MULTI_CHAN_RATE": model.ai_total_hz if model.analog_inputs else None,
        "AI_SIMULTANEOUS_SAMPLING_SUPPORTED": False,
        "AO_SAMP_CLK_SUPPORTED": True,
        "AO_MAX_RATE": model.ao_hz,
        "DI_MAX_RATE": model.digital_hz,
        "DO_MAX_RATE": model.digital_hz,
        "CO_MAX_TIMEBASE": model.counter_timebase_hz if model.counters else None,
        "DIG_TRIG_SUPPORTED": True,
        "AI_TRIG_USAGE": _START_TRIGGER if model.analog_inputs else 0,
        "AO_TRIG_USAGE": _START_TRIGGER,
        "DI_TRIG_USAGE": digital_triggers,
        "DO_TRIG_USAGE": digital_triggers,
    }


def of_chassis(board: SimulatedBoard) -> dict[str, Any]:
    return {"TERMINALS": _terminals(board, board.timing_name)}


def _terminals(board: SimulatedBoard, device: str) -> str:
    names = map(board.full_name, [*map(str.upper, board.model.pfi_pins), *board.model.signals])
    return ", ".join(name for name in names if name.startswith(f"/{device}/"))


def of_digital_line(board: SimulatedBoard, line: str) -> dict[str, Any]:
    clocked = board.model.can_clock(line)
    return {f"PHYSICAL_CHAN_{kind}_SAMP_CLK_SUPPORTED": clocked for kind in ("DI", "DO")}


def of_channel(board: SimulatedBoard, task: BoardTask, channel: TaskChannel) -> dict[str, Any]:
    setup, kind = task.setup, task.setup.kind.upper()
    answers: dict[str, Any] = {
        "CHAN_TYPE": _CHANNEL_TYPES[setup.kind].value,
        "PHYSICAL_CHAN_NAME": ", ".join(f"{board.name}/{line}" for line in channel.lines),
        "AI_MEAS_TYPE": constants.UsageTypeAI.VOLTAGE.value if kind == "AI" else None,
        "AO_OUTPUT_TYPE": constants.UsageTypeAO.VOLTAGE.value if kind == "AO" else None,
        f"{kind}_NUM_LINES": len(channel.lines),
    }
    if setup.pulses:
        pin = board.model.counter_pin(channel.lines[0])
        answers |= {
            "CO_OUTPUT_TYPE": constants.UsageTypeCO.PULSE_FREQUENCY.value,
            "CO_PULSE_FREQ": lambda: _verified(task).rate_hz,
            "CO_PULSE_DUTY_CYC": setup.pulses.duty,
            "CO_PULSE_FREQ_INITIAL_DELAY": setup.pulses.delay_s,
            "CO_PULSE_TERM": f"/{board.name}/{pin}" if pin else "",
        }
    return answers


def of_task(board: SimulatedBoard, task: BoardTask, group: str) -> dict[str, Any]:
    """The attributes in one group: Task, Timing, Trig, Buffer, Read or Write."""
    setup = task.setup
    if group in ("Read", "Write") and setup.channels and task.is_input != (group == "Read"):
        reason = f"an {setup.kind} task has no such attribute"
        raise DaqmxRefusal(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, reason)
    names = ", ".join(channel.name for channel in setup.channels)
    mode, regeneration = constants.AcquisitionType, constants.RegenerationMode

    def progress(count: int) -> Any:
        def answer() -> int:
            if not task.is_input:
                task.raise_error()
            if not task.reserved:
                code = Code.CANNOT_GET_PROPERTY_WHEN_TASK_NOT_RESERVED_COMMITTED_OR_RUNNING
                raise DaqmxRefusal(code, "reserve, commit or start the task first")
            return count

        return answer

    return {
        "NAME": task.name,
        "CHANNELS": names,
        "CHANNELS_TO_READ": names,
        "DEVICES": board.name if setup.channels else "",
        "NUM_CHANS": len(setup.channels),
        "DIGITAL_LINES_BYTES_PER_CHAN": max((len(one.lines) for one in setup.channels), default=0),
        "SAMP_CLK_RATE": lambda: _verified(task).rate_hz,
        "SAMP_CLK_TERM": board.full_name(f"{setup.kind}/SampleClock"),
        "START_TRIG_TERM": board.full_name(f"{setup.kind}/StartTrigger"),
        "SAMP_QUANT_SAMP_MODE": (mode.CONTINUOUS if setup.continuous else mode.FINITE).value,
        "SAMP_QUANT_SAMP_PER_CHAN": setup.samples,
        "INPUT_BUF_SIZE": setup.input_buffer_size,
        "OUTPUT_BUF_SIZE": task.ring.size if task.ring else setup.buffer_size or 0,
        "READ_ALL_AVAIL_SAMP": False,
        "OVERWRITE": constants.OverwriteMode.DO_NOT_OVERWRITE_UNREAD_SAMPLES.value,
        "REGEN_MODE": (
            regeneration.ALLOW_REGENERATION
            if setup.regenerates
            else regeneration.DONT_ALLOW_REGENERATION
        ).value,
        "AVAIL_SAMP_PER_CHAN": progress(task.count - task.unread.taken if task.started else 0),
        "CURR_READ_POS": progress(task.unread.taken),
        "TOTAL_SAMP_PER_CHAN_ACQUIRED": progress(task.count),
        "SPACE_AVAIL": progress(task.space()),
        "CURR_WRITE_POS": progress(task.ring.written if task.ring else 0),
        "TOTAL_SAMP_PER_CHAN_GENERATED": progress(task.count),
    }


def _verified(task: BoardTask) -> TaskSetup:
    task.setup.verify()
    return task.setup
