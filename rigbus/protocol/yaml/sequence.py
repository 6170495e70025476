"""Version 3's own sections: the `experiment` list with its flow control, and runtime controls."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from rigbus.parsing.document import Node
from rigbus.parsing.forms import Fields
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import ANYTHING, FLAG, Misread
from rigbus.protocol.controls import allowed_value
from rigbus.protocol.model import Block, Control, Criterion, RepeatUntil, Step, TrialCheck
from rigbus.protocol.yaml import grammar
from rigbus.protocol.yaml.command_reader import CommandReader
from rigbus.words import nearest

Anchor = tuple[str, int]

_UNTIL_KEYS = ("criterion", "min_repeats", "max_repeats")


@dataclass
class SequenceReader:
    """Reads version 3's `experiment` list into steps and blocks."""

    conditions: Names
    problems: Problems

    def order(self, protocol: Fields) -> tuple[Step | Block, ...]:
        entries = (self._entry(entry) for entry in protocol.get("experiment", ()))
        return tuple(entry for entry in entries if entry)

    def _entry(self, entry: Fields | tuple[str, int]) -> Step | Block | None:
        if isinstance(entry, tuple):
            name = self._condition(*entry)
            return Step(name, line=entry[1]) if name else None
        return self._step(entry) if entry.form is grammar.STEP else self._block(entry)

    def _condition(self, written: str, line: int) -> str | None:
        if (name := self.conditions.find(written)) is None:
            self.problems.error(
                f"there is no condition '{written}'; {self.conditions.hint(written)}", line
            )
        return name

    def _named(self, fields: Fields, key: str) -> str | None:
        return self._condition(fields[key], fields.line_of(key)) if key in fields else None

    def _step(self, fields: Fields) -> Step | None:
        name = self._named(fields, "condition")
        check = self._check(fields) if fields.nodes.keys() - {"condition"} else None
        return Step(name, check=check, line=fields.line) if name else None

    def _block(self, fields: Fields) -> Block | None:
        names = [self._condition(*trial) for trial in fields.get("trials", ())]
        block = Block(
            tuple(name for name in names if name),
            fields.get("max_repeats", fields.get("repetitions", 1)),
            "block" if fields.get("randomize") else None,
            self._named(fields, "intertrial"),
            fields.get("name", ""),
            self._check(fields["trial_check"]) if "trial_check" in fields else None,
            self._until(fields) if fields.nodes.keys() & {"flow_control", *_UNTIL_KEYS} else None,
            fields.line,
        )
        return block if block.trials else None

    def _has(self, fields: Fields, what: str, *keys: str) -> bool:
        for key in keys:
            if key not in fields.nodes:
                self.problems.error(f"{what} needs '{key}'; add it", fields.line)
        return fields.keys() >= set(keys)

    def _check(self, fields: Fields) -> TrialCheck | None:
        recovery = self._named(fields["on_fail"], "run") if "on_fail" in fields else None
        criterion = self._criterion(fields.get("criterion"))
        if not self._has(fields, "a trial check", "criterion", "max_attempts") or not criterion:
            return None
        choices = fields.pick("max_attempts", "on_exhausted")
        return TrialCheck(criterion, recovery=recovery, line=fields.line, **choices)

    def _until(self, fields: Fields) -> RepeatUntil | None:
        if "repetitions" in fields:
            self.problems.error(
                "repeat_until excludes 'repetitions'; use min_repeats and max_repeats",
                fields.line_of("repetitions"),
            )
        criterion = self._criterion(fields.get("criterion"))
        complete = self._has(fields, "repeat_until", "flow_control", "criterion", "max_repeats")
        if not complete or not criterion:
            return None
        if (least := fields.get("min_repeats", 1)) > fields["max_repeats"]:
            self.problems.error("'min_repeats' is above 'max_repeats'; lower it", fields.line)
        return RepeatUntil(criterion, least, fields.line)

    def _criterion(self, fields: Fields | None) -> Criterion | None:
        if fields is None or not fields.keys() >= {"metric", "statistic", "stop_when"}:
            return None
        if fields["statistic"] != "mean" and not self._has(fields, fields["statistic"], "level"):
            return None
        limits = fields.nodes.keys() & {"threshold", "baseline", "fraction"}
        if limits not in ({"threshold"}, {"baseline", "fraction"}):
            self.problems.error(
                "a criterion needs one limit; give 'threshold', or 'baseline' and 'fraction'",
                fields.line,
            )
            return None
        criterion = Criterion(**fields, line=fields.line)
        return replace(criterion, baseline=self._named(fields, "baseline"))


def read_controls(protocol: Fields, problems: Problems) -> dict[Anchor, Control]:
    """Each runtime control, by the anchor of its variable."""
    variables = _variables(protocol.nodes.get("variables"))
    controls = {}
    for name, fields in protocol.get("runtime_controls", {}).items():
        variable = variables.get(name)
        if variable is None or variable.anchor is None or not isinstance(variable.value, str):
            remedy = f"write `{name}: &{name} VALUE` under `variables`"
            if variable is None and variables:
                remedy = nearest(name, variables)
            problems.error(
                f"no single value with an anchor is called '{name}'; {remedy}", fields.line
            )
        elif fields.get("type") == "enum" and not fields.get("values"):
            problems.error(f"the enum '{name}' has no 'values'; list them", fields.line)
        elif "type" in fields:
            with problems.catching(variable.line):
                controls[variable.anchor] = _control(name, fields, variable, problems)
    return controls


def _variables(section: Node | None) -> dict[str, Node]:
    if section is None:
        return {}
    anchored = {node.anchor[0]: node for node in section.children if node.anchor}
    return anchored | (section.value if isinstance(section.value, dict) else {})


def _control(name: str, fields: Fields, variable: Node, problems: Problems) -> Control:
    control = Control(
        name,
        fields["type"],
        None,
        choices=tuple(fields.get("values", ())),
        line=fields.line,
        **fields.pick("units", "minimum", "maximum"),
    )
    try:
        value = (FLAG if control.type == "boolean" else ANYTHING).read(variable, problems)
    except Misread:
        value = variable.value
    return replace(control, value=allowed_value(control, value))


def settle_controls(
    protocol: Fields, controls: Collection[Control], reader: CommandReader
) -> tuple[Control, ...]:
    """Refuse uses of runtime controls that cannot change, and keep their durations valid.

    The commands must have been read by now.
    """
    if not controls:
        return ()
    for section, root in protocol.nodes.items():
        for node in root.descendants() if section not in ("variables", "runtime_controls") else ():
            if node.anchor and node.anchor in reader.controls and node not in reader.bound:
                reader.problems.error(
                    f"the control '{reader.controls[node.anchor]}' can set only parameters, "
                    "and durations in seconds; give this place a variable of its own",
                    node.line,
                )
    return tuple(_timer(c, reader.problems) if c.name in reader.timers else c for c in controls)


def _timer(control: Control, problems: Problems) -> Control:
    if control.type == "boolean" or not all(
        type(choice) in (int, float) and choice >= 0 for choice in control.choices
    ):
        problems.error(
            f"'{control.name}' sets a duration; allow it only seconds from 0", control.line
        )
    return replace(control, minimum=max(control.minimum or 0, 0))
