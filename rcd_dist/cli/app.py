"""The `rcd` command, and its exit statuses."""

import gc
import io
import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

from rcd_dist.base.interrupts import SIGNALS
from rcd_dist.base.streams import tolerate_closed_pipes
from rcd_dist.base.terminal import printable
from rcd_dist.cli import listing, matrix, replay, report, results, sharing, solve, sweep
from rcd_dist.errors import InputError, InputWarning
from rcd_dist.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_INTERRUPTED = 130  # the exit status

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    sweep.init,
    sweep.run,
    sweep.cancel,
    solve.solve,
    results.status,
    report.watch,
    report.report,
    results.export,
    replay.replay,
    sharing.pack,
    sharing.diff,
):
    app.command()(command)
app.command("list")(listing.list_all)
app.add_typer(matrix.app, name="matrix")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rcd_dist {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Sweeps of random coordinate descent and its rivals, on Dask.

    Exit status: 0 done; 1 a run failed, or solve did not converge; 2 bad input, or a store or cluster
    that failed; 130 interrupted.
    """


def start() -> None:
    """Set up the process and run the command line. This is the entry point of `rcd`."""
    # At its default threshold, the garbage collector would take a quarter of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may hold letters that the terminal lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    tolerate_closed_pipes()
    # An interrupt can cancel a request that Dask has made but not yet started, which does no harm.
    warnings.filterwarnings("ignore", "coroutine .* was never awaited", RuntimeWarning)
    try:
        main()
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:  # A repeated signal would only add a traceback, or change the status.
            for number in SIGNALS:
                signal.signal(number, signal.SIG_IGN)
        raise
    finally:
        gc.freeze()  # This shortens the garbage collection at exit.


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit. Bad input or a lack of memory gives a message and exit status 2."""
    # Docker and batch queues end a job with SIGTERM, and a closed terminal with SIGHUP, unless under nohup.
    previous = {signal.SIGTERM: signal.signal(signal.SIGTERM, signal.default_int_handler)}
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        previous[signal.SIGHUP] = signal.signal(signal.SIGHUP, _interrupt_once)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            app(arguments, prog_name="rcd", obj=sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        _exit_with_error(str(error))
    except MemoryError as error:
        _exit_with_error(f"out of memory ({error}). Make the problem smaller, or use a larger machine.")
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _interrupt_once(number: int, _frame: object) -> None:
    """Act like Ctrl-C. A closed terminal sends its signal twice, which must not stop the clean-up."""
    signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _show_warning(default_handler: Callable[..., None], message: Warning | str, *details: Any) -> None:
    if isinstance(message, InputWarning):
        print(f"Warning: {printable(message)}", file=sys.stderr)
    else:
        default_handler(message, *details)


def _exit_with_error(message: str) -> None:
    print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(2)
