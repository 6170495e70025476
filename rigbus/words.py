"""Wording for messages: counts, lengths of time, lists and spelling hints."""

import difflib
from collections.abc import Iterable, Sequence


def counted(count: float, noun: str) -> str:
    number = f"{count:,g}" if isinstance(count, float) else f"{count:,}"
    return f"{number} {noun}" + ("" if abs(count) == 1 else "s")


def lasting(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s"


def some(items: Sequence[str], limit: int = 8) -> str:
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def nearest(word: str, known: Iterable[str]) -> str:
    """The remedy for a word that is not among `known`."""
    spellings = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), spellings, n=1):
        return f"did you mean '{spellings[close[0]]}'?"
    return f"use one of: {', '.join(sorted(spellings.values()))}" if spellings else "it has none"
