"""The command line, run quickly."""

import os
import signal
import subprocess
import sys
import tempfile
import traceback


def forked(arguments):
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
