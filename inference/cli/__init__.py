"""The `graphmodels` command."""

import sys
import warnings

from inference.errors import InputError, printable


def main() -> None:
    """Run the command line. Exit status 2 means bad input, and 1 that the computation or the machine failed."""
    from inference.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        # A terminal with a legacy encoding must not lose a finished fit over a Greek letter in a name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.formatwarning = _format_warning
    try:
        app(prog_name="graphmodels")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except (OSError, FloatingPointError, MemoryError) as error:
        print(f"Error: {printable(str(error)) or 'out of memory'}", file=sys.stderr)
        sys.exit(1)


def _format_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
) -> str:
    """A library's warning may quote a name from the user's table."""
    return printable(f"{filename}:{lineno}: {category.__name__}: {message}") + "\n"
