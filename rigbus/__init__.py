"""rigbus runs behavioural experiments on rigs built round a modular LED arena.

The names here are the public Python API. They load on first use, so that a service starts
without the imports of the others.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rigbus.version import RELEASE

if TYPE_CHECKING:
    from rigbus.arena.functions import Function as Function
    from rigbus.arena.functions import read_function as read_function
    from rigbus.arena.functions import write_function as write_function
    from rigbus.arena.patterns import Pattern as Pattern
    from rigbus.arena.patterns import read_pattern as read_pattern
    from rigbus.arena.patterns import write_pattern as write_pattern
    from rigbus.bus.description import Range as Range
    from rigbus.bus.description import command as command
    from rigbus.bus.description import query as query
    from rigbus.client.api import Client as Client
    from rigbus.client.api import connect as connect
    from rigbus.clocked import ClockedDevice as ClockedDevice
    from rigbus.clocked import ClockedSegment as ClockedSegment
    from rigbus.clocked import Clocking as Clocking
    from rigbus.device import BlockInfo as BlockInfo
    from rigbus.device import Device as Device
    from rigbus.device import RunInfo as RunInfo
    from rigbus.device import TrialInfo as TrialInfo
    from rigbus.errors import CommandError as CommandError
    from rigbus.errors import HardwareError as HardwareError
    from rigbus.errors import InputError as InputError
    from rigbus.errors import NoAnswerError as NoAnswerError
    from rigbus.errors import RigbusError as RigbusError
    from rigbus.errors import UnknownOutcomeError as UnknownOutcomeError
    from rigbus.protocol.load import stimulus_sequences as stimulus_sequences
    from rigbus.protocol.python.api import Protocol as Protocol
    from rigbus.protocol.python.api import run_order as run_order
    from rigbus.recording.group.runs import Runs as Runs
    from rigbus.recording.group.runs import open_runs as open_runs
    from rigbus.recording.reader import Run as Run
    from rigbus.recording.reader import open_run as open_run
    from rigbus.response import Response as Response
    from rigbus.stimuli.functions import make_function as make_function
    from rigbus.stimuli.patterns import make_pattern as make_pattern
    from rigbus.waveforms.output import Output as Output

__version__ = RELEASE

_PUBLIC = {
    "rigbus.arena.functions": ["Function", "read_function", "write_function"],
    "rigbus.arena.patterns": ["Pattern", "read_pattern", "write_pattern"],
    "rigbus.bus.description": ["Range", "command", "query"],
    "rigbus.client.api": ["Client", "connect"],
    "rigbus.clocked": ["ClockedDevice", "ClockedSegment", "Clocking"],
    "rigbus.device": ["BlockInfo", "Device", "RunInfo", "TrialInfo"],
    "rigbus.errors": [
        "CommandError",
        "HardwareError",
        "InputError",
        "NoAnswerError",
        "RigbusError",
        "UnknownOutcomeError",
    ],
    "rigbus.protocol.python.api": ["Protocol", "run_order"],
    "rigbus.protocol.load": ["stimulus_sequences"],
    "rigbus.recording.group.runs": ["Runs", "open_runs"],
    "rigbus.recording.reader": ["Run", "open_run"],
    "rigbus.response": ["Response"],
    "rigbus.waveforms.output": ["Output"],
    "rigbus.stimuli.functions": ["make_function"],
    "rigbus.stimuli.patterns": ["make_pattern"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'rigbus' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)
