"""Runs the command line, for `python -m rigbus`."""

from rigbus.cli import main

main()
