"""The folder under which this user's rigs keep their state. It is quick to import, for Stop."""

import os
from pathlib import Path

PRIVATE = "+run-"
"""How the name begins of a rig that serves one run."""


def state_root() -> Path:
    if chosen := os.environ.get("RIGBUS_STATE"):
        return Path(chosen).resolve()
    import platformdirs

    return platformdirs.user_state_path("rigbus", appauthor=False)
