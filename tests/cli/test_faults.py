"""No fault damages an earlier result, and no oversized input takes the machine's memory."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from reference import CONFIGS, ROOT

import rkfd

resource = pytest.importorskip(
    "resource", reason="these faults are made with POSIX limits and signals"
)

CONFIG = CONFIGS / "laplacian_1d.yaml"
EARLIER = (ROOT / "tests/data/format_1.h5").read_bytes()


@pytest.fixture
def earlier(write):
    return Path(write("out.h5", EARLIER))


def limited(kind, size):
    return lambda: resource.setrlimit(kind, (size, size))


def test_a_full_disk(run, earlier):
    error = run("fit", CONFIG, status=1, preexec_fn=limited(resource.RLIMIT_FSIZE, 2000)).stderr
    assert len(error.splitlines()) == 1
    assert "out.h5: could not be written" in error
    assert (earlier.read_bytes(), os.listdir()) == (EARLIER, ["out.h5"])


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 1), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signal_in_mid_write(number, status, earlier):
    script = (
        "import os, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"os.fsync = lambda _: signal.raise_signal({number.value})\n"
        "from rkfd.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "fit", CONFIG], capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (status, False)
    assert earlier.read_bytes() == EARLIER
    assert number == signal.SIGKILL or os.listdir() == ["out.h5"]


def test_two_runs_on_one_output(earlier):
    runs = [
        subprocess.Popen(
            [sys.executable, "-m", "rkfd", "fit", CONFIG, "-n", n], stdout=subprocess.DEVNULL
        )
        for n in "34"
    ]
    assert [process.wait() for process in runs] == [0, 0]
    assert rkfd.load(earlier).n in (3, 4)
    assert os.listdir() == ["out.h5"]


def test_the_output_is_checked_before_the_config_is_read(run):
    assert "folder does not exist" in run("fit", "absent.yaml", "-o", "no/out.h5", status=2).stderr


def test_a_read_only_folder(earlier, monkeypatch):
    def refuse(*_, **__):  # permission bits do not stop root
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(rkfd.InputError, match="Read-only"):
        rkfd.save(rkfd.fit(CONFIG), earlier)
    assert earlier.read_bytes() == EARLIER


def test_a_link_is_written_through(earlier):
    Path("link.h5").symlink_to(earlier)
    rkfd.save(rkfd.fit(CONFIG, n=3), "link.h5")
    assert rkfd.load(earlier).n == 3


def test_a_closed_pipe_is_silent(run, earlier):
    reader, writer = os.pipe()
    os.close(reader)
    assert run("grid", earlier, stdout=writer, status=1).stderr == ""
    os.close(writer)


BASE = "N: 9\nh: 1\nk_inf: 1\n"
OVERSIZED = {
    "modes": "N: [100000, 100000]\nh: 1\nk_inf: 1",
    "nodes": BASE + "layers: [{thickness: 1e15, c: 1}]",
    "repeats": BASE
    + "layers: [{repeat: 1e6, layers: [{repeat: 1e6, layers: [{points: 1, c: 1}]}]}]",
    "surrogate": "h: 1\noperator: {surrogate: [-1, 1], points: 1e12}",
    "absorbing": "N: 1e6\nh: 1\nk_inf: 1\nboundary: absorbing",
    "work": "N: [2000, 2000]\nh: 1\nk_inf: 1.9\nlayers: [{repeat: 5e5, layers: [{points: 1, c: 0.1}, {points: 1, c: -0.1}]}]",
    "nesting": "c: " + "[" * 100_000,
    "aliases": "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n"
    + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
    "values": BASE + "c: [" + "1," * 3_000_000 + "]",
    "config size": BASE + "#" * 2**25,
    "endless file": BASE + "c: /dev/zero",
    "matrix rows": "h: 1\noperator: {matrix: huge.mtx}",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_input_is_refused_within_2_gb(name, run, write):
    write(
        "huge.mtx",
        "%%MatrixMarket matrix coordinate real general\n9000000000 9000000000 1\n1 1 1\n",
    )
    error = run(
        "fit",
        write("c.yaml", OVERSIZED[name]),
        status=2,
        preexec_fn=limited(resource.RLIMIT_AS, 2 * 10**9),
    ).stderr
    assert error.startswith("Error: c.yaml")
    assert "limit" in error
