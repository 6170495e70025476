"""A rig file from StimControl's hardware files: its component list and its channel tables."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from rigbus.errors import Problem, ProblemsError
from rigbus.files import safe_name
from rigbus.parsing.decoding import read_text
from rigbus.parsing.finder import last_part
from rigbus.parsing.problems import Problems, refusal
from rigbus.rig.reader import is_reserved
from rigbus.starter.channel_table import ChannelTable, read_channel_table

Component = Mapping[str, Any]

_KINDS = {"Vendor": "daq", "Port": "serial", "Adaptor": "camera"}
"""By a key that only they have, since early lists state no type."""
_USUAL_CAMERAS = ("Widefield1", "Widefield2")
_SIMULATED_MODELS = ("PCIe-6363", "PCIe-6323", "PCI-6229", "USB-6001", "PCIe-6738")
_MODEL = re.compile(r"(PCIe|PCI|USB)[-_](\d{4})")
_CEILING_C = 45


def stimcontrol_project(name: str, paths: Sequence[Path]) -> tuple[dict[str, str], list[Problem]]:
    """The project's files, and all that was not carried over. Raises InputError."""
    problems = Problems(paths[0])
    with problems.catching():
        text = "\n".join(_RigWriter(paths, problems).lines(name))
    if problems.errors:
        raise ProblemsError(problems.errors)
    return {"rig.yaml": f"{text}\n"}, list(problems.found)


class _RigWriter:
    """Reads the hardware files, and gives the lines of their rig file."""

    def __init__(self, paths: Sequence[Path], problems: Problems) -> None:
        self._tables = [path for path in paths if path.suffix.lower() == ".csv"]
        lists = [path for path in paths if path not in self._tables]
        self._problems = problems.about(lists[0]) if lists else problems
        if len(lists) > 1:
            raise refusal("give one component list (.json), and its channel tables (.csv)")
        self._components: dict[str, list[Component]] = {kind: [] for kind in _KINDS.values()}
        self._names: set[str] = set()
        for component in _read_components(self._problems) if lists else ():
            self._file(component)
        if not lists:
            self._components["daq"] = [{"ChannelConfig": str(path)} for path in self._tables]
            self._problems.warn(
                "without the component list, the board is taken for Dev1 at 1000 Hz; check "
                "`board` and `rate_hz`"
            )

    def lines(self, name: str) -> Iterator[str]:
        yield "# yaml-language-server: $schema=rig.schema.json"
        yield "# Made from StimControl's files. A target is a channel's name up to its last _."
        yield 'format_version: "1.0"'
        yield f"name: {json.dumps(safe_name(name))}"
        yield "data: data   # runs are filed here"
        yield "plugins:"
        daqs, outputs = self._components["daq"], list[str]()
        if not daqs:
            raise refusal("it lists no active NI board; set `Active` on one in StimControl")
        cameras = [_target(each) for each in self._components["camera"]] or _USUAL_CAMERAS
        for daq in daqs:
            path = self._table_of(daq)
            found = _MODEL.search(f"{daq.get('Model')} {path.name}")
            model = f"{found[1]}-{found[2]}" if found else ""
            with (of_table := self._problems.about(path)).catching():
                table = read_channel_table(of_table, model, cameras)
                outputs += table.outputs
                yield from self._daq(daq, table, model)
        triggers = [output for output in outputs if output.startswith("QST_")]
        ports = self._components["serial"] or ([{"ProtocolID": "QST"}] if triggers else [])
        for port in ports:
            yield from self._thermode(port, outputs)
        for camera in self._components["camera"]:
            self._problems.warn(
                f"the camera '{_target(camera)}' and its settings were left out, since rigbus has "
                "no GenTL driver; its frame clock is kept, so record it with its own program"
            )

    def _file(self, component: Component) -> None:
        kind = next((kind for key, kind in _KINDS.items() if key in component), None)
        if str(component.get("Active", True)).lower() in ("false", "0"):
            self._problems.warn(f"'{_target(component)}' is not active, and was left out")
        elif kind is None or str(component.get("Vendor", "ni")).lower() != "ni":
            self._problems.warn(f"'{_target(component)}' was left out; rigbus has no such device")
        else:
            self._components[kind].append(component)

    def _table_of(self, daq: Component) -> Path:
        """The given table that a board names, or else the only one, or the one beside the list."""
        name = last_part(str(daq.get("ChannelConfig", "")))
        named = [path for path in self._tables if path.name.lower() == name.lower()]
        if named or len(self._tables) == len(self._components["daq"]) == 1:
            return (named or self._tables)[0]
        beside = (path for path in self._problems.path.parent.iterdir() if path.name == name)
        if found := next(beside, None):
            return found
        raise refusal(
            f"the channel table '{name[:100]}' of '{_target(daq)}' is not beside it; put it "
            "there, or give it with another --from"
        )

    def _daq(self, daq: Component, table: ChannelTable, model: str) -> Iterator[str]:
        rate = str(daq.get("Rate", 1000))
        if not re.fullmatch(r"[1-9]\d{1,6}(\.\d{1,9})?", rate, re.ASCII):
            raise refusal(f"the `Rate` of '{_target(daq)}' is no rate; give it in Hz, such as 1000")
        yield f"  {self._free_name(_target(daq) or 'daq')}:"
        yield "    device: daq"
        yield f"    board: {json.dumps(str(daq.get('ID', 'Dev1')))}"
        yield f"    rate_hz: {rate}"
        if model in _SIMULATED_MODELS:
            yield f"    sim: {{model: {model}}}"
        for kind, channels in (("outputs", table.outputs), ("inputs", table.inputs)):
            yield from [f"    {kind}:"] if channels else []
            for name, settings in channels.items():
                note = f"   # {table.notes[name]}" if table.notes[name] else ""
                yield f"      {_flow({name: settings})[1:-1]}{note}"

    def _thermode(self, component: Component, outputs: Sequence[str]) -> Iterator[str]:
        target = _target(component)
        if "QST" not in f"{target} {component.get('Tag')}".upper():
            self._problems.warn(f"'{target}' was left out; describe it as a `serial_device`")
            return
        yield f"  {self._free_name(target or 'QST')}:"
        yield "    device: thermode"
        yield f"    max_celsius: {_CEILING_C}   # no protocol can go above this"
        self._problems.warn(
            f"the ceiling of '{target}' is {_CEILING_C} °C, where StimControl sets 55 °C; put the "
            "highest that your study allows in `max_celsius`"
        )
        if port := component.get("Port"):
            yield f"    port: {json.dumps(str(port))}"
        else:
            self._problems.warn(f"the serial port of '{target}' is not known; add its `port`")
        if wired := [name for name in outputs if name.rpartition("_")[0] == target]:
            yield f"    trigger: {json.dumps(wired[0])}"
        else:
            self._problems.warn(f"no output starts '{target}'; name one as its `trigger`")

    def _free_name(self, written: str) -> str:
        name = safe_name(written, 40)
        while is_reserved(name) or name.lower() in self._names:
            name = f"my_{name}"
        self._names.add(name.lower())
        return json.dumps(name)


def _read_components(problems: Problems) -> list[Component]:
    try:
        listed = json.loads(read_text(problems))
    except (ValueError, RecursionError) as error:
        message = "this is not JSON; give StimControl's component list, or a channel table (.csv)"
        raise refusal(message, getattr(error, "lineno", None)) from None
    if isinstance(listed, dict) and listed.keys() & _KINDS.keys():
        listed = [listed]  # MATLAB writes a list of one without its brackets
    if not (isinstance(listed, list) and all(isinstance(each, dict) for each in listed)):
        raise refusal("this is not a component list; give the .json from `component_params`", 1)
    return listed


def _target(component: Component) -> str:
    return " ".join(str(component.get("ProtocolID") or component.get("ID") or "").split())[:100]


def _flow(value: Mapping[str, Any]) -> str:
    style: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "width": 1000}
    return str(yaml.safe_dump(value, allow_unicode=True, **style)).strip()
