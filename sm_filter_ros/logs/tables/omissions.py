"""The account of a table's lines that are not used. Every line that is not blank is used or is in it."""

from array import array
from collections import defaultdict
from collections.abc import Sequence

COMMENTS = "comments"
TITLES = "text above the data"
EARLY = "numbers above the header, or cut short at the start"
TEXT = "text"
DAMAGED = "cut short or garbled"
UNTIMED = "no time"
MISTIMED = "a time far from its neighbours'"

HARMLESS = (COMMENTS, TITLES)
LISTED = 5


class Omissions:
    """The lines that were left out, by reason."""

    def __init__(self) -> None:
        self._lines: dict[str, array[int]] = defaultdict(lambda: array("l"))

    def add(self, reason: str, *lines: int) -> None:
        self._lines[reason].extend(lines)

    def lines(self, reason: str) -> Sequence[int]:
        return self._lines[reason]

    def messages(self, name: str, *, harmless: bool) -> list[str]:
        """A sentence for each reason that cannot have cost a sample, or for each that can."""
        return [
            f"{count} line{'s' * (count > 1)} of {name} {'were' if count > 1 else 'was'} left out: "
            f"{reason} (line {', '.join(map(str, lines[:LISTED]))}{' …' * (count > LISTED)})."
            for reason, lines in self._lines.items()
            if (count := len(lines)) and (reason in HARMLESS) == harmless
        ]
