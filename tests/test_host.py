"""rkfd beside its host: threads, memory limits and the terminal."""

import os
import subprocess
import sys

import pytest

from rkfd import machine

THREADS = """
import threading, threadpoolctl
from rkfd.threads import single_thread
def counts(): return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
entered, done = threading.Event(), threading.Event()
def other():
    with single_thread():
        entered.set(), done.wait()
before, thread = counts(), threading.Thread(target=other)
with single_thread():
    thread.start(), entered.wait()
assert counts() == {1}
done.set(), thread.join()
assert counts() == before, (before, counts())
with threadpoolctl.threadpool_limits(1):
    assert counts() == {1}
"""


def test_the_limit_on_threads_is_lifted_by_whichever_thread_ends_last():
    subprocess.run(
        [sys.executable, "-c", THREADS], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    )


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/a/b", "a/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_containers_memory(own, file, folder, monkeypatch):
    (folder / file).parent.mkdir(parents=True, exist_ok=True)
    (folder / file).write_text("123456\n")
    (folder / "own").write_text(own)
    monkeypatch.setattr(machine, "CGROUPS", folder)
    monkeypatch.setattr(machine, "OWN_CGROUPS", folder / "own")
    assert machine.memory() == 123456


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ("h: 10\nfrequency: 15\nbox: {velocity: 1500, shape: [40000000, 4]}", "box.shape"),
        ("geometry: {sphere: 1}\nk_inf: 8\noperator: {orders: 25000000}", "orders"),
        ("h: 10\nfrequency: 15\nbox: {velocity: a.mtx}", "a.mtx"),
        (
            "N: 50\nh: 1\nk_inf: 1\nhalfspace: {periodic: [{repeat: 900001, layers: [{thickness: 1/64, c: 1}, {thickness: 1/32, c: 2}]}]}",
            "repeat",
        ),
    ],
)
def test_what_would_not_fit_under_a_cap_is_refused(config, named, run, write):
    resource = pytest.importorskip("resource")
    write("a.mtx", "%%MatrixMarket matrix coordinate real general\n16000 16000 1\n1 1 1500\n")
    done = run(
        "fit",
        write("a.yaml", config),
        status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
    )
    assert named in done.stderr


def test_a_windows_code_page_gets_words_for_symbols(run, write):
    write("a.yaml", "N: 20\nh: 0.05\nk_inf: 9\nlayers: [{thickness: 1, c: -90}]")
    keys = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    printed = "".join(
        run(*words, **keys).stdout
        for words in (("inspect", "a.yaml"), ("fit", "a.yaml"), ("grid", "out.h5"))
    )
    assert "at lambda = " in printed
    assert "\\u" not in printed
