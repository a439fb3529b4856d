"""The command line and the analysis files."""

import signal
import sys

from bayesrepair._common.streams import protect_standard_streams

INTERRUPTED = 130


def _interrupt(*_: object) -> None:
    # An object that Ctrl-C leaves half made, such as an HDF5 file, prints a traceback when it is collected.
    sys.unraisablehook = lambda _: None
    raise KeyboardInterrupt


def main() -> None:
    """Run the `bayesrepair` command."""
    protect_standard_streams()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    # Typer handles Ctrl-C only once a command runs, and the imports before that take a second.
    try:
        from bayesrepair.cli.app import make_app

        # On Windows, Typer would turn even a quoted "orders/*.csv" into many arguments.
        make_app()(prog_name="bayesrepair", windows_expand_args=False)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
