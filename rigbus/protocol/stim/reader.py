"""Reading a StimControl protocol of either dialect. Its rig says what its targets are."""

from rigbus.parsing.problems import Problems
from rigbus.protocol.model import ProtocolModel
from rigbus.protocol.options import RunOptions
from rigbus.protocol.stim.flat import read_flat
from rigbus.protocol.stim.lines import StimFile
from rigbus.protocol.stim.targets import Targets
from rigbus.protocol.stim.tree import read_tree, section_marks
from rigbus.rig.model import Rig


def read_stim(problems: Problems, options: RunOptions, rig: Rig | None) -> ProtocolModel:
    file = StimFile(problems)
    # Early `.stim` files are flat, so the name does not tell.
    if section_marks(file):
        return read_tree(file, Targets(rig), options.time_unit)
    if options.time_unit == "ms":
        file.error("in a flat file `dPause` is always in seconds; remove --time-unit", None)
    return read_flat(file, Targets(rig))
