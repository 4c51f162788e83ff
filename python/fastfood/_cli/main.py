"""Runs a command, and turns any failure into one line and an exit status."""

import io
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

from fastfood._support import early

from .output import is_standard_output
from .parser import parse
from .report import print_report, say

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as shells report SIGINT and SIGPIPE


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    is_expected = isinstance(error, ValueError | TypeError | ImportError | MemoryError | OSError)
    text = str(error) or ("out of memory" if isinstance(error, MemoryError) else "")
    return " ".join((text if is_expected else f"unexpected {error!r}").splitlines())


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(sys.argv[1:] if argv is None else argv)
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that scratch files go
    if isinstance(sys.stdout, io.TextIOWrapper):  # as standard error does, in a narrow encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        early.hand_over()
        # Windows cannot remove a file that is still mapped.
        with tempfile.TemporaryDirectory(prefix="fastfood-", ignore_cleanup_errors=True) as scratch:
            args.scratch = Path(scratch)
            report = import_module(f".commands.{args.command}", __package__).run(args)
        if report is not None:
            is_taken = is_standard_output(getattr(args, "output", None))
            with redirect_stdout(sys.stderr if is_taken else sys.stdout):
                print_report(report, args.json)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # as with `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        for line in (_describe(error), *getattr(error, "details", ())):
            say(line)
        return 1
    return getattr(args, "status", 0)
