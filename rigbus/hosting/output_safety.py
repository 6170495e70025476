"""Whether a device's outputs are known to be safe, and if not, why. Without I/O."""

from rigbus.v1.description_pb2 import Description

_NO_SAFE_COMMAND = "it has no safe command, so it was left as it was; name one under `safe`"


class OutputSafety:
    """What is known of one device's outputs.

    may_be_on: it has been used since it was last made safe.
    """

    def __init__(self, description: Description) -> None:
        self.may_be_on = False
        self._description = description
        self._was_commanded = False
        self._left_as_it_was = ""

    def note_command(self) -> None:
        """Whoever commands it has taken it in hand, even if it has no safe state."""
        self.may_be_on = self._was_commanded = True
        self._left_as_it_was = ""

    def note_cut_short(self, job: str) -> None:
        if not self._description.has_safe_state:
            self._left_as_it_was = f"'{job}' was cut short, and it has no `make_safe`"

    def note_halt(self, *, by_stop: bool) -> None:
        self.may_be_on = False
        lacks_state = self._description.has_outputs and not self._description.has_safe_state
        if by_stop and lacks_state and self._was_commanded:
            self._left_as_it_was = _NO_SAFE_COMMAND

    def problem(self, hindrance: str) -> str:
        """Why they are not known to be safe, given what keeps the safe state from going out."""
        needs_state = self._description.has_outputs and self._description.has_safe_state
        return hindrance if needs_state else self._left_as_it_was
