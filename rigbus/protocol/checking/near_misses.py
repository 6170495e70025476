"""Warning of settings in a rig file that miss their plugin by a slip in its name."""

import difflib
from collections.abc import Sequence

from rigbus.files import safe_name
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import fold
from rigbus.protocol.model import Plugin
from rigbus.rig.reader import RigFile

_LIKENESS = 0.75
_SHORTEST_PREFIX = 3
_DIGITS = "0123456789"


def warn_of_near_misses(plugins: Sequence[Plugin], rig_file: RigFile, problems: Problems) -> None:
    """Warn of each unused entry whose name is nearly that of a plugin which has none."""
    rig = rig_file.rig
    if rig.path is None:
        return
    taken = {"matlab", "octave", *(plugin.name for plugin in plugins)}
    unserved = [p for p in plugins if p.type != "script" and p.name not in rig.plugin_settings]
    for name, settings in rig.plugin_settings.items():
        if name in taken or safe_name(name) in rig.devices:
            continue
        for plugin in (plugin for plugin in unserved if _is_near(name, plugin.name)):
            own = {"enabled", "type", "description", *map(fold, plugin.settings)}
            if any(fold(key) not in own for key in settings):
                problems.about(rig.path).warn(
                    f"the settings under '{name}' are not used, since the protocol calls its "
                    f"plugin '{plugin.name}'; give both the same name",
                    rig_file.key_lines.get(f"plugins.{name}"),
                )


def _is_near(name: str, other: str) -> bool:
    short, long = sorted((fold(name), fold(other)), key=len)
    stem = short.rstrip(_DIGITS)
    if short not in (long, stem) and stem == long.rstrip(_DIGITS):
        return False  # two of a kind, such as camera1 and camera2
    is_prefix = len(short) >= _SHORTEST_PREFIX and long.startswith(short)
    return is_prefix or difflib.SequenceMatcher(None, short, long).ratio() >= _LIKENESS
