"""Suggestions for a name that matches nothing."""

from collections.abc import Iterable
from difflib import SequenceMatcher


def nearest(name: str, known: Iterable[str], count: int = 5) -> str:
    """A sentence that lists the known names most like `name`."""
    names = list(dict.fromkeys(known))
    if not names:
        return "There is none."
    wanted = name.lower()[:200]
    names.sort(key=lambda other: -SequenceMatcher(None, wanted, other.lower()[:200]).ratio())
    return f"The nearest are {', '.join(map(repr, names[:count]))}."
