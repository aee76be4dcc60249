"""The entry point. It imports next to nothing before it has taken charge of Ctrl-C."""

import signal


def main(argv: "list[str] | tuple[str, ...] | None" = None) -> int:
    """Run `sm-filter` with these arguments, or with the process's own, and return its exit code."""
    # An import that is interrupted can print a traceback, fail in other ways or swallow the interrupt.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])

    def allow_ctrl_c() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    try:
        from sm_filter_ros.cli.dispatch import dispatch

        return dispatch(argv, loaded=allow_ctrl_c)
    finally:
        try:  # noqa: SIM105 - contextlib would be one more import
            allow_ctrl_c()
        except KeyboardInterrupt:  # the command had ended before it began to work
            pass
