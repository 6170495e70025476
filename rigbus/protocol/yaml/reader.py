"""Reading a YAML protocol of any dialect into the model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from rigbus.arena.generations import DESIGNER_GENERATION, driven_generations
from rigbus.arena.geometry import Arena
from rigbus.parsing.document import read_document
from rigbus.parsing.forms import Fields, peek_word, plain
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems
from rigbus.protocol.model import BadTrials, Block, Condition, Plugin, ProtocolModel, Step
from rigbus.protocol.options import RunOptions
from rigbus.protocol.yaml import grammar
from rigbus.protocol.yaml.command_reader import CommandReader
from rigbus.protocol.yaml.dialects import Dialect, doubt_the_blocking, doubt_the_unit, identify
from rigbus.protocol.yaml.sequence import SequenceReader, read_controls, settle_controls
from rigbus.rig.reader_arena import arena_of

_PHASES = ("pretrial", "intertrial", "posttrial")
_PLUGIN_FIELDS = ("name", "type", "critical", "provides_metric")


def read_yaml(problems: Problems, options: RunOptions) -> ProtocolModel:
    """Read as much of the file at `problems.path` as makes sense, or raise ProblemsError."""
    document = read_document(problems)
    stated = {"milliseconds": "ms"}.get(word := peek_word(document, "time_unit"), word)
    dialect = identify(document, options.time_unit or stated or None, problems)
    fields = (grammar.SEQUENCED if dialect.name == "3" else grammar.PHASED).read_file(
        document, problems
    )
    model = _outline(fields, dialect, problems)

    unit = options.time_unit or fields.get("time_unit")
    reader = CommandReader(
        problems,
        1000 if (unit or dialect.time_unit) == "ms" else 1,
        {plugin.name for plugin in model.plugins},
        any_plugin_logs=dialect.name == "1b",
    )
    model = (_sequenced if dialect.name == "3" else _phased)(model, fields, reader)
    if unit is None:
        doubt_the_unit(dialect, model.conditions.values(), problems)
    blocking = fields.get("blocking") if options.blocking is None else options.blocking
    if blocking is None and dialect.name == "2":
        doubt_the_blocking(model.conditions.values(), problems)
    return replace(model, blocking=dialect.blocking if blocking is None else blocking)


def _outline(fields: Fields, dialect: Dialect, problems: Problems) -> ProtocolModel:
    """Read all of a protocol but its conditions and their order."""
    info, rules = fields.get("experiment_info", {}), fields.get("bad_trials")
    plugins = (_plugin(entry, problems) for entry in fields.get("plugins", ()))
    return ProtocolModel(
        name=info.get("name") or problems.path.stem,
        dialect=dialect.name,
        path=problems.path,
        conditions={},
        order=(),
        seed=fields.get("seed"),
        arena=_arena(fields.get("arena_info"), dialect, problems),
        arena_line=fields.line_of("arena_info"),
        rig=fields.get("rig") or None,
        rig_line=fields.line_of("rig"),
        pattern_library=info.get("pattern_library") or fields.get("pattern_library") or None,
        plugins=tuple(plugin for plugin in plugins if plugin),
        bad_trials=BadTrials(**rules, line=rules.line) if rules else BadTrials(),
        timing=dict(fields.get("timing", {})),
    )


def _arena(fields: Fields | None, dialect: Dialect, problems: Problems) -> Arena | None:
    if fields is None:
        return None
    if dialect.name == "0":
        fields.setdefault("generation", DESIGNER_GENERATION)
    elif "generation" not in fields.nodes:
        message = f"the arena_info has no 'generation'; add {driven_generations()}"
        problems.error(message, fields.line)
    return arena_of(fields, problems)


def _plugin(fields: Fields, problems: Problems) -> Plugin | None:
    if not fields.keys() >= {"name", "type"}:
        return None
    settings: dict[str, Any] = plain(fields.get("config", {}))
    python = fields.get("python", {})
    in_python = f"{python['module']}:{python['class']}" if len(python) == 2 else None
    if fields["type"] == "serial_device":
        settings |= {k: plain(v) for k, v in fields.items() if k not in grammar.PLUGIN_KEYS}
        return Plugin(**fields.pick(*_PLUGIN_FIELDS), settings=settings, line=fields.line)
    needed = {"class": ("python", "matlab"), "script": ("script_path",), "device": ("device",)}
    if not fields.nodes.keys() & (keys := needed[fields["type"]]):
        problems.error(f"the plugin has no '{' or '.join(keys)}'; add it", fields.line)
    return Plugin(
        **fields.pick(*_PLUGIN_FIELDS, script="script_path"),
        settings=settings,
        matlab_class=fields.get("matlab", {}).get("class"),
        python_class=fields.get("device", in_python),
        line=fields.line,
    )


def _condition(name: str, fields: Fields, reader: CommandReader) -> Condition:
    listed = [*fields.get("commands", ()), *fields.pick("command_inputs").values()]
    given = fields.nodes.keys() & {"commands", "command_inputs"}
    if not any(fields.nodes[key].value for key in given):
        notify = reader.problems.warn if name in _PHASES else reader.problems.error
        notify(f"'{name}' has no 'commands'; add some, or remove it", fields.line)
    return Condition(name, reader.commands(listed), fields.line)


def _library(conditions: Iterable[Condition], problems: Problems) -> dict[str, Condition]:
    library: dict[str, Condition] = {}
    for condition in conditions:
        if (first := library.setdefault(condition.name, condition)) is not condition:
            message = f"the name '{condition.name}' is used twice, also on line {first.line}"
            problems.error(f"{message}; rename one", condition.line)
    return library


def _phased(model: ProtocolModel, fields: Fields, reader: CommandReader) -> ProtocolModel:
    """Read the conditions of dialects 0 to 2: one block, between a pretrial and a posttrial."""
    listed = fields.get("block", {}).get("conditions", ())
    trials = [_condition(entry["id"], entry, reader) for entry in listed if "id" in entry]
    phases = {
        name: _condition(name, fields[name], reader)
        for name in _PHASES
        if name in fields and _is_included(name, fields[name], model.dialect, reader.problems)
    }
    structure = fields.get("experiment_structure", Fields(None, fields.line))
    block = Block(
        tuple(trial.name for trial in trials),
        structure.get("repetitions", 1),
        _shuffle(structure, reader.problems),
        "intertrial" if "intertrial" in phases else None,
        line=structure.line_of("repetitions"),
    )
    before = [Step("pretrial", "pretrial")] if "pretrial" in phases else []
    after = [Step("posttrial", "posttrial")] if "posttrial" in phases else []
    written = sorted([*trials, *phases.values()], key=_running_order)
    return replace(
        model,
        conditions=_library(written, reader.problems),
        order=(*before, block, *after),
        seed=structure.get("randomization", {}).get("seed"),
    )


def _is_included(name: str, phase: Fields, dialect: str, problems: Problems) -> bool:
    if "include" not in phase.nodes and dialect != "1a":
        problems.error(f"the {name} has no 'include'; add `include: true` or false", phase.line)
    return bool(phase.get("include", True))


def _running_order(condition: Condition) -> int:
    return {"pretrial": -1, "intertrial": 1, "posttrial": 2}.get(condition.name, 0)


def _shuffle(structure: Fields, problems: Problems) -> Literal["block", "trial"] | None:
    if "randomize" in structure and "randomization" in structure:
        problems.error("'randomize' and 'randomization' overlap; keep one", structure.line)
    randomization = structure.get("randomization", {})
    if not randomization.get("enabled", structure.get("randomize")):
        return None
    return "trial" if randomization.get("method") == "trial" else "block"


def _sequenced(model: ProtocolModel, fields: Fields, reader: CommandReader) -> ProtocolModel:
    """Read version 3's library of conditions, and its list of steps and blocks."""
    controls = read_controls(fields, reader.problems)
    reader.controls = {anchor: control.name for anchor, control in controls.items()}
    listed = (entry for entry in fields.get("conditions", ()) if "name" in entry)
    library = _library(
        (_condition(entry["name"], entry, reader) for entry in listed), reader.problems
    )
    return replace(
        model,
        conditions=library,
        order=SequenceReader(Names(library), reader.problems).order(fields),
        controls=settle_controls(fields, controls.values(), reader),
    )
