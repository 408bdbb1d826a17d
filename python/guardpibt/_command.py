"""The `guardpibt` command that pip installs."""

import signal
import sys

from . import _engine


def main() -> int:
    """Runs the command with this process's arguments, and returns its exit code."""
    # Python's own handler would wait for the command to end.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _engine.run_command(sys.argv[0], sys.argv[1:])
