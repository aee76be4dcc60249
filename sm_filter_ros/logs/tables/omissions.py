"""The account of a table's lines that are not used. Every line that is not blank is used or is in it."""

from collections import Counter, defaultdict

COMMENTS = "comments"
TITLES = "text above the data"
TEXT = "text"
DAMAGED = "cut short or garbled"
UNTIMED = "no time"
MISTIMED = "a time far from its neighbours'"

HARMLESS = (COMMENTS, TITLES)
LISTED = 5


class Omissions:
    """How many lines were left out for each reason, and the first of them."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._lines: dict[str, list[int]] = defaultdict(list)

    def add(self, reason: str, *lines: int) -> None:
        for line in lines:
            self._counts[reason] += 1
            if len(self._lines[reason]) < LISTED:
                self._lines[reason].append(line)

    def count(self, reason: str) -> int:
        return self._counts[reason]

    def messages(self, name: str, *, harmless: bool) -> list[str]:
        """A sentence for each reason that cannot have cost a sample, or for each that can."""
        return [
            f"{count} line{'s' * (count > 1)} of {name} {'were' if count > 1 else 'was'} left out: "
            f"{reason} (line {', '.join(map(str, self._lines[reason]))}{' …' * (count > LISTED)})."
            for reason, count in self._counts.items()
            if (reason in HARMLESS) == harmless
        ]
