"""What all our programs do alike: help, version, errors and exit status."""

import atexit
import gc
import os
import sys
from typing import Annotated, NoReturn

import typer

from controller.protocol.errors import InputError, printable

_EXIT_FAILED, _EXIT_BAD_INPUT, _EXIT_INTERRUPTED = 1, 2, 130


class CommandError(Exception):
    """A failure that is not the input's fault, such as a server that does not answer."""


def version() -> str:
    """The installed release."""
    from importlib.metadata import version as installed

    return installed("bandplan")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bandplan {version()}")
        raise typer.Exit


VersionFlag = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]


def new_app(about: str | None = None) -> typer.Typer:
    """A program with subcommands that `about` describes, or without `about` one of one command."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=about is not None,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # plain help loads faster, and leaves users' [text] alone
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    if about is not None:

        @app.callback(help=about)
        def options(_version: VersionFlag = False) -> None:
            pass

    return app


def run_app(app: typer.Typer) -> None:
    """Run a program. Bad input exits with 2 and other expected failures with 1, in one line."""
    atexit.register(gc.freeze)  # the last garbage collection is a quarter of a short command
    _open_closed_streams()
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except InputError as error:
        _fail(error, _EXIT_BAD_INPUT)
    except BrokenPipeError:
        # Else the interpreter flushes once more on its way out, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_EXIT_FAILED)
    except (CommandError, OSError) as error:
        _fail(error, _EXIT_FAILED)
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)


def _open_closed_streams() -> None:
    """Else the next socket would get a closed stream's number, and with it what is printed."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    sys.stdout = sys.stdout or os.fdopen(descriptor, "w", closefd=False)
    sys.stderr = sys.stderr or os.fdopen(descriptor, "w", closefd=False)


def _fail(error: Exception, status: int) -> NoReturn:
    print("\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
    sys.exit(status)
