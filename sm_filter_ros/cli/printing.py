"""Text for the terminal. Names come from logs, so control characters are never passed on."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence

CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _safe(text: str) -> str:
    return CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def say(text: str = "") -> None:
    """Print a line as it is, so that it can be copied."""
    try:
        print(_safe(text), flush=True)
    except BrokenPipeError:  # the reader has seen enough, but the command's files must still be written
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def explain(text: str, indent: int = 2) -> None:
    """Print prose, which is wrapped where a person reads it."""
    width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else len(text) + indent
    first, rest = " " * indent, " " * (indent + 2)
    say(
        textwrap.fill(
            text,
            width,
            initial_indent=first,
            subsequent_indent=rest,
            break_on_hyphens=False,
            break_long_words=False,
        )
    )


def warn(text: str) -> None:
    """Report something that the command carries on despite."""
    print(f"sm-filter: warning: {_safe(text)}", file=sys.stderr, flush=True)


def complain(text: str) -> None:
    """Report why the command has failed."""
    print(f"sm-filter: error: {_safe(text)}", file=sys.stderr, flush=True)


def tabulate(rows: Sequence[Sequence[str]], indent: int = 2) -> None:
    """Print rows in aligned columns. No cell is ever shortened."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say(
            (
                " " * indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            ).rstrip()
        )


def number(value: float | None, unit: str = "", spec: str = ".4g") -> str:
    """A number with its unit, or a dash for one that is not known."""
    return "-" if value is None else f"{value + 0.0:{spec}} {unit}".rstrip()
