"""Calling a Python protocol's methods, each as a pure function of parameters and state.

`check` does so for its forecast, and the analyst during a run. Everything raises ProblemsError.
"""

import contextlib
import copy
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import ModuleType, SimpleNamespace
from typing import Any, NoReturn

from rigbus.errors import InputError
from rigbus.protocol import draws
from rigbus.protocol.checking.tree_checks import MAX_LEAVES
from rigbus.protocol.model import Command, walk
from rigbus.protocol.python.api import Protocol, RunOrder
from rigbus.protocol.python.parameters import Parameters
from rigbus.protocol.python.values import as_commands, plain
from rigbus.protocol.user_file import users_code
from rigbus.response import Response
from rigbus.words import nearest

MAX_STATE_BYTES = 1 << 20


@dataclass(frozen=True)
class Moment:
    """All that a protocol knows when it is asked about one trial."""

    number: int
    parameters: dict[str, Any]
    state: dict[str, Any]


def protocol_in(module: ModuleType) -> type[Protocol] | RunOrder:
    """The one protocol that a module defines, leaving aside those that it builds on."""
    members = list(vars(module).values())
    classes = [m for m in members if isinstance(m, type) and issubclass(m, Protocol)]
    own = [each for each in classes if each.__module__ == module.__name__]
    found: list[type[Protocol] | RunOrder] = [m for m in members if isinstance(m, RunOrder)]
    found += {each for each in own if not any(each in other.__mro__[1:] for other in own)}
    if len(found) != 1:
        raise InputError(
            f"it defines {len(found) or 'no'} protocols; a file holds one subclass of "
            "rigbus.Protocol, or one function under @rigbus.run_order"
        )
    return found[0]


class Hooks:
    """Calls the methods of a user's protocol class, and checks what each returns and changes."""

    def __init__(self, protocol: type[Protocol], origin: str, seed: int, simulated: bool) -> None:
        self._class, self._origin, self._seed, self._simulated = protocol, origin, seed, simulated
        self._parameters = Parameters.of_class(protocol)
        declared = protocol.depends_on_results
        self.depends_on_results = self.defines("completed") if declared is None else declared

    def defines(self, hook: str) -> bool:
        return getattr(self._class, hook) is not getattr(Protocol, hook)

    def start(self, parameters: dict[str, Any]) -> Moment:
        with self._calling("default_state", Moment(0, parameters, {}), stateless=True) as call:
            state = call.protocol.default_state()
            if not isinstance(state, Mapping):
                raise InputError("default_state must return a dict, such as {'reversals': 0}")
            return Moment(0, parameters, _saved(state))

    def advance(self, last: Moment) -> Moment | None:
        """The next trial's moment. None if there is to be no such trial."""
        with self._calling("should_continue", replace(last, number=last.number + 1)) as call:
            if (goes_on := call.protocol.should_continue()) is None:
                raise InputError("should_continue returned nothing; return True to go on")
            if not goes_on:
                return None
        if not last.number:
            return call.moment
        with self._calling("next_parameters", call.moment, may_set=True) as call:
            _refuse_result(call.protocol.next_parameters, "next_parameters")
        return call.moment

    def build(self, hook: str, moment: Moment) -> tuple[Command, ...]:
        """The commands that one method makes: trial, pretrial, intertrial or posttrial."""
        with self._calling(hook, moment, stateless=True) as call:
            return _commands(getattr(call.protocol, hook)(), hook)

    def present(
        self, moment: Moment, built: tuple[Command, ...]
    ) -> tuple[Moment, tuple[Command, ...]]:
        with self._calling("present", moment) as call:
            commands = _commands(call.protocol.present(list(built)), "present")
        return call.moment, commands

    def complete(self, moment: Moment, response: Response) -> Moment:
        with self._calling("completed", moment, may_set=self.depends_on_results) as call:
            _refuse_result(call.protocol.completed, "completed", response)
        return call.moment

    def draw(self, moment: Moment, figure: object, response: Response) -> None:
        with self._calling("draw_figure", moment) as call:
            call.protocol.draw_figure(figure, response)

    @contextlib.contextmanager
    def _calling(
        self, hook: str, moment: Moment, *, may_set: bool = False, stateless: bool = False
    ) -> Iterator["_Call"]:
        """Give a fresh protocol object for one hook, and check what the hook changed.

        Afterwards, the call's moment is as the hook left it.
        """
        protocol = self._class()
        given = copy.deepcopy(moment.parameters) | {
            "state": _NoState() if stateless else _CheckedState(**copy.deepcopy(moment.state)),
            "number": moment.number,
            "random": draws.stream(self._seed, "protocol", moment.number, hook),
            "simulated": self._simulated,
        }
        vars(protocol).update(given)
        code = getattr(getattr(self._class, hook), "__code__", None)
        line = code.co_firstlineno if code and code.co_filename == self._origin else None
        with users_code(self._origin, line):
            yield (call := _Call(protocol, moment))
            if strays := sorted(vars(protocol).keys() - given.keys()):
                raise InputError(
                    f"{hook} set self.{strays[0]}, which would be forgotten; keep it in "
                    "self.state, or annotate it as a parameter"
                )
            if protocol.state is not given["state"]:
                raise InputError(f"{hook} replaced self.state; set each name, as self.state.NAME")
            parameters = self._parameters.checked({n: vars(protocol)[n] for n in moment.parameters})
            if not may_set and json.dumps(parameters) != json.dumps(moment.parameters):
                raise InputError(f"{hook} changed a parameter; do that in next_parameters")
            state = moment.state if stateless else _saved(vars(protocol.state))
            call.moment = Moment(moment.number, parameters, state)


@dataclass
class _Call:
    """The protocol object of one hook's call, and the moment that goes with it."""

    protocol: Protocol
    moment: Moment


class _CheckedState(SimpleNamespace):
    """A protocol's `state`, which refuses names that `default_state` did not give."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self):
            raise InputError(f"the state has no '{name}'; add it to default_state")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"the state has no '{name}'; {nearest(name, vars(self))}")

    def __getitem__(self, name: str, *_: object) -> NoReturn:
        raise InputError(f"the state's keys are attributes; write self.state.{name}")

    __setitem__ = __getitem__


class _NoState:
    """The `state` of a method that may not use any. Every access is an error."""

    __slots__ = ()

    def __getattr__(self, name: str, *_: object) -> NoReturn:
        raise InputError(f"this method has no state; make '{name}' a parameter")

    __setattr__ = __getitem__ = __setitem__ = __getattr__


def _refuse_result(method: Callable[..., object], hook: str, *arguments: object) -> None:
    """Call a hook, and refuse new values that it returns, as its namesake in Symphony would."""
    if isinstance(method(*arguments), Mapping | tuple | Iterator):
        raise InputError(f"what {hook} returns would be ignored; set self.NAME or self.state.NAME")


def _saved(state: Mapping[str, Any]) -> dict[str, Any]:
    saved: dict[str, Any] = plain(state)
    if len(json.dumps(saved)) > MAX_STATE_BYTES:
        raise InputError(f"the state is over {MAX_STATE_BYTES >> 20} MB; keep results, not samples")
    return saved


def _commands(returned: Any, hook: str) -> tuple[Command, ...]:
    if returned is None:
        raise InputError(f"{hook} returned nothing; return a command, or a list of them")
    commands = as_commands(returned)
    if next(itertools.islice(walk(commands), MAX_LEAVES, None), None):
        raise InputError(f"{hook} made more than {MAX_LEAVES:,} commands; use a group's `count`")
    return commands
