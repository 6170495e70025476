"""The simulators that the benchmarks hold in their own process."""

from typing import TYPE_CHECKING

# mypy knows the services by their folder, and Python by the package that they are installed in.
if TYPE_CHECKING:
    from services.panel_host.g4.simulator import G4Simulator
else:
    from rigbus.services.panel_host.g4.simulator import G4Simulator

__all__ = ["G4Simulator"]
