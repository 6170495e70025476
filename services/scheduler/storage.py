"""Whether everything that a run writes can be written."""

from rigbus.bus.service import Service
from rigbus.service_names import LOGGER, SCHEDULER

from .journal import Journal
from .logger_link import LoggerLink


def storage_problem(service: Service, journal: Journal, logger: LoggerLink) -> str:
    """What keeps the journal, a spool or the recording from the disk. Empty if nothing does."""
    cards = service.bus.cards
    # A device that is ready has no problem with its hardware, so its problem is with its spool.
    ready = (name for name in journal.progress.devices if name in cards and cards[name].ready)
    problems = {name: cards[name].problem for name in ready}
    problems[LOGGER] = logger.problem
    problems[SCHEDULER] = journal.problem or service.recorder.problem
    return "; ".join(f"'{name}' {problem}" for name, problem in problems.items() if problem)
