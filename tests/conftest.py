import os
import signal
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

import pytest
import reference
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("quick"), derandomize=False, max_examples=5000
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in an empty folder, and the processes that it starts use one thread."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    return tmp_path


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    from rkfd.threads import single_thread

    with single_thread():  # the test processes already fill the cores
        yield


@pytest.fixture
def write():
    def write(name, content, encoding="utf-8"):
        Path(name).write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return name

    return write


def _forked(arguments):
    """The command in a copy of this process, which has made the slow imports already."""
    import rkfd.api
    from rkfd.cli.main import main

    if {"plot", "--plot"} & set(arguments):
        import matplotlib.backends.backend_agg  # noqa: F401

        import rkfd.problems.box.pictures  # noqa: F401
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        if not (child := os.fork()):
            status = 1
            try:
                for number, stream in ((1, out), (2, err)):
                    os.dup2(stream.fileno(), number)
                sys.stdout, sys.stderr = (open(n, "w", closefd=False) for n in (1, 2))  # noqa: SIM115
                sys.argv = ["rkfd", *arguments]
                signal.alarm(200)
                main()
            except SystemExit as ended:
                status = ended.code
            except BaseException:
                traceback.print_exc()
            finally:
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        texts = [stream.seek(0) or stream.read() for stream in (out, err)]
    return subprocess.CompletedProcess(arguments, status, *texts)


@pytest.fixture
def run():
    """Run the real command in a process of its own. With any option, that is a fresh one."""

    def run(*arguments, status=0, **options):
        arguments = list(map(str, arguments))
        if options or sys.platform != "linux" or "sweep" in arguments:
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
            done = subprocess.run(
                [sys.executable, "-m", "rkfd", *arguments], timeout=200, **options
            )
        else:
            done = _forked(arguments)
        assert "Traceback" not in done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def public_file():
    def public_file(name):
        if not (reference.DATA / name).exists():
            pytest.skip(
                f"{name} is a public file that rkfd does not ship; set RKFD_DATA to its folder"
            )
        return str(reference.DATA / name)

    return public_file
