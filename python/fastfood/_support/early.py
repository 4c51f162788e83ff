"""Ctrl-C while the command is still importing. It must be imported before anything slow."""

import os
import signal
import sys


def _leave(*_: object) -> None:
    os.write(2, b"fastfood: interrupted\n")
    os._exit(128 + signal.SIGINT)  # as shells report it


def _is_the_command() -> bool:
    program = os.path.basename((getattr(sys, "argv", None) or [""])[0])
    if program == "-m":
        return sys.orig_argv[len(sys.orig_argv) - len(sys.argv)] in ("fastfood", "-mfastfood")
    return program.removesuffix(".exe") == "fastfood"


def hand_over() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again, since the command now has files to remove."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
