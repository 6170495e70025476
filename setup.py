"""Refuses a Python that cannot run a rig. All else is in pyproject.toml."""

import sys

from setuptools import setup

if sys.platform == "win32" and sys.version_info >= (3, 13):
    sys.exit(
        "On Windows, rigbus needs Python 3.11 or 3.12: supervisor-win, which runs its services, "
        "needs pywin32 306, and that does not exist for a later Python."
    )
setup()
