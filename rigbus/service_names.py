"""The names that rigbus's own services have on the bus."""

ANALYST = "analyst"
ARENA = "arena"
CONSOLE = "console"
DIRECTORY = "directory"
KEEPER = "keeper"
LOGGER = "logger"
SCHEDULER = "scheduler"
SIMULATORS = "simulators"

HELPERS = (KEEPER, SIMULATORS, ANALYST)
"""The kinds that serve the other services, and that `status` lists apart."""

LOCAL = "local"
"""The name of the one host of a rig whose file lists no hosts."""


def keeper_name(host: str) -> str:
    return KEEPER if host == LOCAL else f"{KEEPER}.{host}"


def simulators_name(host: str) -> str:
    return SIMULATORS if host == LOCAL else f"{SIMULATORS}.{host}"
