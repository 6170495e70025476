"""From the keys of commands to the model's waits, displays, calls and groups."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rigbus.arena.display import AO_CHANNELS
from rigbus.arena.lab_names import CONTROLLER_COMMANDS
from rigbus.parsing.document import Node
from rigbus.parsing.forms import Fields, plain
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import fold
from rigbus.protocol.model import (
    Binding,
    Call,
    Command,
    Display,
    Group,
    Oddball,
    Wait,
    waveform_call,
)
from rigbus.protocol.timeline import tidy
from rigbus.protocol.yaml import grammar_commands as grammar
from rigbus.service_names import ARENA, SCHEDULER
from rigbus.stimuli.descriptions import as_text
from rigbus.stimuli.function_grammar import in_seconds
from rigbus.stimuli.waveform_grammar import waveform_params
from rigbus.words import nearest

_ARENA_COMMANDS = {fold(name): bus for name, (bus, _) in CONTROLLER_COMMANDS.items()}
_WAVEFORM_CONTROLS = ("amplitude", "mean", "frequency_hz", "phase", "duty")


@dataclass
class CommandReader:
    """Reads the commands of a YAML protocol into the model's."""

    problems: Problems
    units_a_second: int
    plugins: Collection[str]
    any_plugin_logs: bool = False
    """In 1b the command `log` works with any plugin's name, which becomes a label."""
    controls: Mapping[tuple[str, int], str] = field(default_factory=dict)
    """The name of the runtime control behind each anchor."""
    bound: set[Node] = field(default_factory=set)
    """The uses of those anchors that a control will be able to change."""
    timers: set[str] = field(default_factory=set)
    """The controls that set a duration."""

    def commands(self, listed: Iterable[Fields]) -> tuple[Command, ...]:
        return tuple(command for fields in listed for command in self._command(fields))

    def _command(self, fields: Fields) -> list[Command]:
        """Read one command, giving an empty list if it is too faulty to check any further."""
        if fields.form is grammar.WAIT:
            return [Wait(self._seconds(fields, "duration"), fields.line, self._timer(fields))]
        if fields.form is grammar.GROUP:
            return self._group(fields)
        if fields.form is grammar.WAVEFORM:
            return self._waveform(fields)
        if fields.form in (grammar.DISPLAY, grammar.COMBINED, grammar.DISPLAY_INPUTS):
            return [*self._static_outputs(fields), *self._display(fields)]
        if fields.form in (grammar.PLUGIN_CALL, grammar.SHORT_CALL):
            return self._plugin_call(fields)
        return self._arena_call(fields)

    def _seconds(self, fields: Fields, key: str) -> float:
        return tidy(fields.get(key, 0) / self.units_a_second)

    def _group(self, fields: Fields) -> list[Command]:
        play, oddball = fields.get("play", "sequential"), fields.get("oddball")
        if (play == "oddball") != ("oddball" in fields.nodes):
            self.problems.error(
                "`play: oddball` and `oddball:` go together; give both", fields.line
            )
        parts = [self._command(child) for child in fields.get("commands", ())]
        children = [p[0] if len(p) == 1 else Group(tuple(p), line=p[0].line) for p in parts if p]
        if play != "oddball" or not oddball or "fraction" not in oddball:
            play, oddball = play.replace("oddball", "sequential"), None
        group = Group(
            tuple(children),
            play,
            start_delay_s=self._seconds(fields, "start_delay"),
            repeat_delay_s=self._seconds(fields, "repeat_delay"),
            oddball=Oddball(**oddball) if oddball else None,
            line=fields.line,
            **fields.pick("count", "name"),
        )
        return [group] if children else []

    def _display(self, fields: Fields) -> list[Command]:
        if not fields.nodes.keys() & {"duration", "position_function"}:
            self.problems.error("the display has no 'duration'; add it", fields.line)
        if not (fields.get("pattern") or "pattern_ID" in fields):
            if fields.get("pattern") == "" or not fields.nodes.keys() & {"pattern", "pattern_ID"}:
                self.problems.error("the display has no 'pattern'; add it", fields.line)
            return []
        if "position_function" in fields and fields["position_function"] is None:
            return []
        params = plain(fields.pick(*grammar.SHOW_KEYS))
        if fields.get("type") == "streamFrame" and params.get("mode", 0) == 0:
            self.problems.warn("streamFrame plays in mode 2; write `combined_command`", fields.line)
            params["mode"] = 2
        if random_frame := params.get("frame_index") == "random":
            del params["frame_index"]
        if isinstance(pattern := fields.get("pattern"), dict):
            pattern = as_text(pattern)
        outputs = fields.get("ao_functions")
        from_function = "position_function" in fields and "duration" not in fields
        display = Display(
            pattern or None,
            None if from_function else self._seconds(fields, "duration"),
            params,
            fields.get("pattern_ID"),
            random_frame,
            self._function(fields, "position_function"),
            tuple(self._function(outputs, f"ao{n}") for n in AO_CHANNELS) if outputs else (),
            fields.line,
            self._timer(fields) + self._bindings(fields, {key: key for key in params}),
            {key: node.line for key, node in fields.nodes.items()},
            fields.get("degrees_per_s"),
        )
        return [display]

    def _function(self, fields: Fields, key: str) -> str | None:
        given: str | list[Any] | None = fields.get(key)
        return as_text(in_seconds(given, self.units_a_second)) if isinstance(given, list) else given

    def _waveform(self, fields: Fields) -> list[Command]:
        if fields.keys() < fields.nodes.keys() | {"output", "shape"}:
            return [Wait(self._seconds(fields, "duration"), fields.line)]
        params = {"output": fields["output"], **waveform_params(fields, self._seconds)}
        call = waveform_call(params, fields.line, fields.get("device", ""))
        # A control may change only what leaves the length as it is, or else the duration itself.
        levels = {key: key for key in _WAVEFORM_CONTROLS if key in fields}
        if "count" in fields:
            levels.pop("frequency_hz", None)
        return [replace(call, bindings=self._timer(fields) + self._bindings(fields, levels))]

    def _static_outputs(self, display: Fields) -> Iterator[Call]:
        for name, volts in display.get("static_ao", {}).items():
            channel = name.lower().removeprefix("ao")
            params = {"channel": channel, "volts": volts}
            yield Call(ARENA, "set_static_ao", params, line=display["static_ao"].line_of(name))

    def _arena_call(self, fields: Fields) -> list[Command]:
        command, names = CONTROLLER_COMMANDS[fields["command_name"]]
        if not fields.keys() >= names.keys():
            return []
        then = fields.get("then")
        if then is not None and fold(then) not in _ARENA_COMMANDS:
            remedy = nearest(then, CONTROLLER_COMMANDS)
            self.problems.error(
                f"the arena has no command '{then}'; {remedy}", fields.line_of("then")
            )
        params = {name: fields[key] for key, name in names.items()}
        bindings = self._bindings(fields, names)
        then = then and _ARENA_COMMANDS.get(fold(then))
        return [self._call(fields, Call(ARENA, command, params, then=then, bindings=bindings))]

    def _plugin_call(self, fields: Fields) -> list[Command]:
        assert fields.form
        plugin = fields.get("plugin_name", fields.get("plugin"))
        command = fields.get("command_name", fields.get("command", ""))
        given = fields.get("params", Fields(None, fields.line))
        beside = {key: value for key, value in fields.items() if key not in fields.form.keys}
        for key in beside.keys() & given.keys():
            self.problems.error(f"'{key}' is also under `params`; keep one", fields.line_of(key))
        if plugin is None:
            return []
        params = plain(beside | given)
        if self._is_log(plugin, command):
            params |= {} if plugin.lower() == "log" else {"label": plugin}
            plugin, command = SCHEDULER, command or "log"
        bindings = self._bindings(given, {key: key for key in given})
        bindings += self._bindings(fields, {key: key for key in beside})
        nodes = {key: fields.nodes[key] for key in beside} | given.nodes
        texts = {key: _as_typed(node) for key, node in nodes.items()}
        then = fields.get("then")
        call = Call(plugin, command, params, then=then, bindings=bindings, texts=texts)
        return [self._call(fields, call)]

    def _is_log(self, plugin: str, command: str) -> bool:
        if plugin.lower() == "log" and plugin not in self.plugins:
            return True
        return self.any_plugin_logs and command == "log"

    def _call(self, fields: Fields, call: Call) -> Call:
        """Add to a call the keys that every call may have."""
        if "then" in fields and "duration" not in fields.nodes:
            self.problems.error("`then` follows a 'duration'; add one", fields.line_of("then"))
        return replace(
            call,
            duration_s=self._seconds(fields, "duration"),
            line=fields.line,
            bindings=call.bindings + self._timer(fields),
        )

    def _timer(self, fields: Fields) -> tuple[Binding, ...]:
        if "duration" not in fields or self.units_a_second != 1:
            return ()
        bindings = tuple(self._bound_within(fields.nodes["duration"], ()))
        self.timers.update(binding.control for binding in bindings)
        return bindings

    def _bindings(self, fields: Fields, names: Mapping[str, str]) -> tuple[Binding, ...]:
        """The runtime controls bound to a command's keys. `names` gives each key's parameter."""
        if not self.controls:
            return ()
        return tuple(
            binding
            for key, name in names.items()
            for binding in self._bound_within(fields.nodes[key], (name,), fields[key])
        )

    def _bound_within(
        self, node: Node, path: tuple[str | int, ...], value: object = None
    ) -> Iterator[Binding]:
        if node.anchor and node.anchor in self.controls:
            self.bound.add(node)
            yield Binding(self.controls[node.anchor], path)
        elif isinstance(value, dict) and isinstance(node.value, dict):
            nodes = value.nodes if isinstance(value, Fields) else node.value
            for key, item in value.items():
                yield from self._bound_within(nodes[key], (*path, key), item)
        elif isinstance(value, list) and len(value) == len(node.children):
            for index, (child, item) in enumerate(zip(node.children, value, strict=True)):
                yield from self._bound_within(child, (*path, index), item)


def _as_typed(node: Node) -> object:
    """A value's text, or a list of such. None for a map."""
    if isinstance(node.value, list):
        return [_as_typed(item) for item in node.value]
    return node.value if isinstance(node.value, str) else None
