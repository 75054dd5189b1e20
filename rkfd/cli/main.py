"""The `rkfd` command: its subcommands, and what every fault looks like."""

import contextlib
import io
import os
import signal
import sys
from typing import NoReturn

import click

from rkfd.cli import check, convergence, fit, grid, init, inspect, plot, run, solve, sweep
from rkfd.cli.terminal import SPELLED_OUT, printable
from rkfd.exceptions import InputError, RkfdError
from rkfd.version import __version__

EXAMPLE = """\b
Example:
  rkfd init               write a commented config.yaml
  rkfd fit config.yaml    fit an absorbing boundary, and write out.h5
  rkfd grid out.h5        show its steps
  rkfd audit shot.py      measure a time-domain run's boundary reflections
  rkfd run shot.py        run it with a fitted PML

Exit status: 0 done, 2 bad input, 3 tol not reached, 1 anything else.
"""


@click.group(epilog=EXAMPLE, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rkfd")
def rkfd() -> None:
    """Absorbing boundaries for wave simulations.

    In the frequency domain, rkfd fits short finite-difference grids to the Dirichlet-to-Neumann
    map. In the time domain, it fits the perfectly matched layer (PML) of Deepwave, Devito, gprMax,
    Meep or your own code.
    """


for module in (init, inspect, fit, grid, check, convergence, solve, plot, sweep, run):
    rkfd.add_command(module.command)
rkfd.add_command(run.audit)


def main() -> None:
    """Run the `rkfd` command, turn any exception into a one-line error, and exit.

    The exit status is 0 if done, 2 for bad input, 3 if `tol` is not reached, and otherwise 1.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinding removes temporary files
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED_OUT)
    try:
        status = rkfd.main(prog_name="rkfd", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted. Any earlier result is unchanged.", 1)
    except BrokenPipeError:
        _fail("", 1)
    except RkfdError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail(
            "out of memory. Use fewer modes or nodes, or a guide's `operator: {intervals: ...}`.",
            1,
        )
    except OSError as error:
        _fail(f"{error.filename or 'output'}: {error.strerror or error}.", 1)
    except Exception as error:
        if os.environ.get("RKFD_DEBUG"):
            raise
        _fail(
            f"a fault in rkfd ({type(error).__name__}: {error}). Please report it, with the "
            "config and the traceback that RKFD_DEBUG=1 shows.",
            1,
        )
    sys.exit(status or 0)


def _fail(message: str, status: int) -> NoReturn:
    """Print `message`, unless it is empty, as an error on standard error, and exit."""
    with contextlib.suppress(OSError):
        if message:
            print(f"Error: {printable(message)}", file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again at exit, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
