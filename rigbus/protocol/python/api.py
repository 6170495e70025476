"""What the author of a Python protocol builds on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar

from rigbus.protocol.model import Command
from rigbus.response import Response

Commands = Command | Iterable[Command]


class Protocol:
    """A protocol that chooses its trials as it runs. Annotated attributes are its parameters.

    Every method is called on a fresh object, so all that lasts is the parameters and `state`.
    That is what lets a run go on after any process has been killed.
    """

    identifier: ClassVar[str] = ""
    """Stored with each trial, and the name of its saved parameters. By default, the class's."""
    version: ClassVar[str] = ""
    rig: ClassVar[str | None] = None
    """The rig file, unless --rig is given."""
    arena: ClassVar[str | None] = None
    """Such as 'G4_4x12'. With no rig file, the rig is this arena on this computer."""
    files: ClassVar[Sequence[str | Command]] = ()
    """Files and displays that it may use besides those of the trials that `check` lists."""
    streaming: ClassVar[bool] = False
    """Run as with --streaming, for the wing signals."""
    timing_limits: ClassVar[Mapping[str, float]] = {}
    """The limits past which a trial is bad, in place of the rig's, such as {"late_ms": 20}."""
    depends_on_results: ClassVar[bool | None] = None
    """Whether each trial waits for the one before to be `completed`. By default, if that exists."""

    state: Any
    """The names of `default_state` as attributes. Journalled, and not stored with trials."""
    number: int
    """Of the trial in question, from 1. A repeat of a bad trial keeps its number."""
    random: Random
    """Seeded by the run's seed, the trial's number and the method."""
    simulated: bool

    def default_state(self) -> Mapping[str, Any]:
        """The working memory at the start of every run."""
        return {}

    def should_continue(self) -> bool:
        """Whether trial `number` is to be run."""
        raise NotImplementedError

    def next_parameters(self) -> None:
        """Change the parameters for the next trial. Not called before the first."""

    def trial(self) -> Commands:
        """Build a trial from the parameters. It has no `state`, so what is stored describes it."""
        raise NotImplementedError

    def present(self, commands: list[Command]) -> Commands:
        """Make the last change to a trial, just before it starts."""
        return commands

    def completed(self, response: Response) -> None:
        """Take in a trial's results, once they are on disk."""

    def draw_figure(self, figure: Any, response: Response) -> None:
        """Draw on an empty Matplotlib figure, which the console shows after each trial."""

    def pretrial(self) -> Commands:
        return ()

    def intertrial(self) -> Commands:
        """The commands that follow every trial, and play while its results are awaited."""
        return ()

    def posttrial(self) -> Commands:
        return ()


@dataclass(frozen=True)
class RunOrder:
    """A function that orders another protocol's conditions, as `run_order` declares it."""

    function: Callable[..., Iterable[str]]
    protocol: str
    identifier: str
    version: str


def run_order(
    protocol: str, *, identifier: str = "", version: str = ""
) -> Callable[[Callable[..., Iterable[str]]], RunOrder]:
    """Run the conditions of a YAML or .g4p protocol in the order that a function yields them.

    The function gets the names of the conditions of the protocol's blocks, and a seeded `random`
    if it has an argument of that name. Its other arguments are its parameters.
    """
    if callable(protocol):
        raise TypeError("run_order needs a protocol's path; write @run_order('protocol.yaml')")
    return lambda function: RunOrder(function, str(protocol), identifier, version)
