"""Run the manual's examples, and compare their output with what the manual shows."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from commands import forked
from reference import ROOT

import rkfd

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REAL = r"\d+\.\d+(?:e[-+]\d+)?"
NUMBER = re.compile(rf"(-?{REAL}[-+]{REAL}j|-?{REAL}|-\d+(?= dB))")
TIMING = re.compile(r"[\d.e+-]+ s\b|, in \d+% of the time|, and took [\d.]+ times as long| or less")
ITERATIONS = re.compile(rf"^( *\d+) +\d+(?= +{REAL})")  # in a row of `rkfd convergence`
FACTOR = 3  # by which errors and steps may differ on another machine


def blocks_of(page):
    """Its fenced blocks, as (language, text)."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))


def run_blocks(blocks):
    """Run those marked sh, python or yaml, check those marked text, and return all the output."""
    names, outputs = {}, []
    for language, code in blocks:
        if language == "sh":
            outputs.append(_run_shell(code))
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            outputs.append(printed.getvalue())
        elif language == "yaml":
            named = re.match(r"# (\S+\.yaml)\n", code)
            Path(named[1] if named else "example.yaml").write_text(code, encoding="utf-8")
            assert named or rkfd.fit("example.yaml").status == "ok"
        elif language == "text":
            assert missing_line(code, outputs[-1]) is None, outputs[-1]
    return "".join(outputs)


def _run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = ""
    for part in filter(str.strip, re.split(r"(?m)^(rkfd [^|>\n]*)$", code)):
        if part.startswith("rkfd ") and sys.platform == "linux" and "sweep" not in part.split():
            done = forked(shlex.split(part, comments=True)[1:])
        else:
            done = subprocess.run(
                ["bash", "-ec", part],
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
        assert done.returncode == 0, done.stderr
        printed += done.stderr + done.stdout
    return printed


def missing_line(shown, printed):
    """The first of the shown lines that was not printed in its turn, or None."""
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "...") and not any(_agree(line, x) for x in remaining):
            return line
    return None


def _parts(line):
    """Its text and its real numbers in turn, without times and counts of iterations."""
    line = ITERATIONS.sub(r"\1", TIMING.sub("", line))
    return NUMBER.split(" ".join(line.split()))


def _agree(shown, printed):
    """Words and whole numbers must be equal, and other numbers of a like size."""
    ours, theirs = _parts(shown), _parts(printed)
    if ours[::2] != theirs[::2]:
        return False
    pairs = zip(map(complex, ours[1::2]), map(complex, theirs[1::2]), strict=True)
    return all(abs(x - y) <= (1 - 1 / FACTOR) * max(abs(x), abs(y)) for x, y in pairs)
