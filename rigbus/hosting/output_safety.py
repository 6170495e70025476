"""Whether a device's outputs are known to be safe, and if not, why."""

import contextlib
from pathlib import Path

from rigbus.v1.description_pb2 import Description

_NO_SAFE_COMMAND = "it has no safe command, so it was left as it was; name one under `safe`"


class OutputSafety:
    """What is known of one device's outputs.

    A new process cannot mend a device that has no safe state, so it takes over the doubt from a
    file, for as long as the rig is up.

    may_be_on: it has been used since it was last made safe.
    """

    def __init__(self, description: Description, folder: Path, up_id: str) -> None:
        self.may_be_on = False
        self._description, self._file, self._up_id = description, folder / "not_safe", up_id
        self._lacks_state = description.has_outputs and not description.has_safe_state
        self._saved = ""
        with contextlib.suppress(OSError, ValueError):
            owner, _, doubt = self._file.read_text(encoding="utf-8").partition("\n")
            if owner == up_id and not description.has_safe_state:
                self._saved = doubt
        self._was_commanded = bool(self._saved)
        self._left_as_it_was = self._saved

    def note_command(self) -> None:
        """Whoever commands it has taken it in hand, even if it has no safe state."""
        self.may_be_on = self._was_commanded = True
        self._left_as_it_was = ""
        self._save(_NO_SAFE_COMMAND if self._lacks_state else "")

    def note_cut_short(self, job: str) -> None:
        if not self._description.has_safe_state:
            self._left_as_it_was = f"'{job}' was cut short, and it has no `make_safe`"
            self._save(self._left_as_it_was)

    def note_halt(self, *, by_stop: bool) -> None:
        self.may_be_on = False
        if by_stop and self._lacks_state and self._was_commanded:
            self._left_as_it_was = _NO_SAFE_COMMAND

    def problem(self, hindrance: str) -> str:
        """Why they are not known to be safe, given what keeps the safe state from going out."""
        needs_state = self._description.has_outputs and self._description.has_safe_state
        return hindrance if needs_state else self._left_as_it_was

    def _save(self, doubt: str) -> None:
        if doubt != self._saved:
            self._saved = doubt
            with contextlib.suppress(OSError):
                self._file.write_text(f"{self._up_id}\n{doubt}", encoding="utf-8")
