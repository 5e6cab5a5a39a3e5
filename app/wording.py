"""Small pieces of the messages that users read."""

from collections.abc import Collection
from difflib import get_close_matches
from itertools import islice


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def some_of(names: Collection[str], most: int = 8) -> str:
    shown = ", ".join(islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggest(wanted: str, names: Collection[str]) -> str:
    """A sentence that points from an unknown name to the known ones."""
    by_lower = {name.lower(): name for name in islice(names, 5000)}
    if close := get_close_matches(wanted.lower(), by_lower, n=1, cutoff=0.75):
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"The choices are: {some_of(names, 12)}." if names else "There are none yet."
