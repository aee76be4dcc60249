"""Running a command, and turning whatever a user can cause into one message and an exit code."""

import errno
import io
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from sm_filter_ros.cli import dependencies
from sm_filter_ros.cli.arguments import build_parser
from sm_filter_ros.cli.printing import complain, warn
from sm_filter_ros.errors import SmFilterError

FAILED, INTERRUPTED = 1, 130
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def dispatch(argv: Sequence[str] | None, *, loaded: Callable[[], None]) -> int:
    """Returns the exit code. `loaded` is called between the command's imports and its work."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings(), _terminating_like_ctrl_c():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            # A command's module is loaded only now, so that --help is quick and needs no dependency.
            dependencies.check(arguments.command)
            command = import_module(f"sm_filter_ros.cli.{arguments.command}")
            loaded()
            command.execute(arguments)
    except SmFilterError as error:
        complain(str(error))
    except KeyboardInterrupt:
        complain("Interrupted. No file was left half written.")
        return INTERRUPTED
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        remedy = "Free some space; existing files are unchanged" if error.errno in FULL else "Check the path"
        complain(f"{where}{error.strerror or error}. {remedy}.")
    except MemoryError:
        complain("Out of memory. Use a shorter log, fewer signals or fewer --jobs.")
    except ModuleNotFoundError as error:
        complain(dependencies.advice([error.name or ""]))
    else:
        return 0
    return FAILED


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """Let SIGTERM unwind the stack too, so that no draft or temporary folder is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
