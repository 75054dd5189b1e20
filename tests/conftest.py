import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import reference
from commands import forked
from hypothesis import HealthCheck, settings

os.environ["OMP_NUM_THREADS"] = "1"  # the solvers' threads spin when the cores are full
# The test processes share one cache, which is not the user's and starts empty.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["RKFD_CACHE"] = (_CACHE := tempfile.TemporaryDirectory()).name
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
            done = forked(arguments)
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
