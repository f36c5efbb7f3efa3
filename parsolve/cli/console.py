"""Shows the log: progress on standard output, warnings on standard error."""

import contextlib
import io
import logging
import sys


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        with contextlib.suppress(OSError):  # a log that cannot be written is no reason to lose the results
            print(
                "warning: " * is_warning + record.getMessage(),
                file=sys.stderr if is_warning else sys.stdout,
                flush=True,
            )


def show_log(quiet: bool = False) -> None:
    log = logging.getLogger("parsolve")
    log.handlers, log.propagate = [_Console()], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
