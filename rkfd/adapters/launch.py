"""Start a user's script in the real interpreter, with a hook that its child processes inherit."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rkfd.adapters.journal import PROGRESS
from rkfd.adapters.launched import VARIABLE, Orders
from rkfd.exceptions import InputError

STARTUP = Path(__file__).with_name("startup")
HEAD = 2**20  # this many bytes of a file are searched for gprMax's commands
PASSED_ON = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2")
POLL = 0.2  # seconds between looks at the progress, and of waiting for the witness of a signal
PR_SET_PDEATHSIG = 1  # from Linux's prctl.h


def is_gprmax_input(path: Path) -> bool:
    """Return whether `path` is a gprMax model, by its suffix or by its commands.

    A missing file is refused. A folder counts as a script, and so does a pipe, which is left
    unread.
    """
    try:
        path.stat()
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            lines = stream.read(HEAD).splitlines()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give a Python script, or a gprMax input file."
        ) from None
    is_model = any(line.startswith((b"#domain:", b"#dx_dy_dz:")) for line in lines)
    return path.suffix.lower() == ".in" or (is_model and path.suffix.lower() != ".py")


def python_arguments(target: str, is_module: bool) -> list[str]:
    """Return what follows `python` in the command that runs a script, module or gprMax model."""
    if is_module:
        return ["-m", target]
    if target == "-" or not is_gprmax_input(Path(target)):
        return ["--", target] if target.startswith("-") else [target]
    if not importlib.util.find_spec("gprMax"):
        raise InputError(
            f"{target}: this is a gprMax model, and gprMax is not installed. Install it."
        )
    return ["-m", "gprMax", target]


def launch(arguments: Sequence[str], orders: Orders, show: Callable[[str], None]) -> int:
    """Run `python ARGUMENTS`, and pass each line of rkfd's progress in it to `show`.

    Return the exit status, or the negated number of the signal that ended the script.
    """
    search_path = filter(None, [str(STARTUP), os.environ.get("PYTHONPATH")])
    variables = {VARIABLE: json.dumps(orders), "PYTHONPATH": os.pathsep.join(search_path)}
    script = subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | variables,
        close_fds=False,  # MPI and shells hand their processes open files
        preexec_fn=_end_with_parent if sys.platform == "linux" else None,
    )
    with _signals_passed_on(script), _progress_shown(Path(orders.folder, PROGRESS), show):
        return script.wait()


def _end_with_parent() -> None:
    """Have Linux end this process when the launcher ends, since SIGKILL cannot be passed on."""
    import ctypes

    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


@contextmanager
def _signals_passed_on(script: "subprocess.Popen[bytes]") -> Iterator[None]:
    """Give the script each signal once.

    Ctrl-C goes to the whole process group, and a second copy would break off the script's tidying
    up. An idle process in the group tells the two cases apart, because it ends if it gets one too.
    """
    witnesses = [_witness()] if os.name == "posix" else []

    def pass_on(number: int, _: object) -> None:
        """Send a signal on to the script, unless the script has received it too."""
        if not witnesses:  # Windows gives Ctrl-C to every process of the console.
            return
        try:
            witnesses[-1].wait(POLL)
            witnesses.append(_witness())
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.kill(script.pid, number)

    numbers = [getattr(signal, name) for name in PASSED_ON if hasattr(signal, name)]
    earlier = {number: signal.getsignal(number) for number in numbers}
    for number, handler in earlier.items():
        if handler != signal.SIG_IGN:
            signal.signal(number, pass_on)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        for witness in witnesses:
            witness.communicate()


def _witness() -> "subprocess.Popen[bytes]":
    """Start an idle shell in this process group, which ends if the whole group gets a signal."""
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        ["/bin/sh", "-c", "read line"], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
    )


@contextmanager
def _progress_shown(path: Path, show: Callable[[str], None]) -> Iterator[None]:
    """While the block runs, pass each line that is appended to the file `path` to `show`."""
    has_ended = threading.Event()

    def follow() -> None:
        with suppress(OSError), path.open(encoding="utf-8") as stream:
            while not has_ended.wait(POLL):
                for line in stream.read().splitlines():
                    show(line)

    path.touch()
    follower = threading.Thread(target=follow)
    follower.start()
    try:
        yield
    finally:
        has_ended.set()
        follower.join()
