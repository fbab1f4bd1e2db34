"""Runs the command line, in this process or as a process of its own."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from typing import NamedTuple
from unittest import mock

from gasjax.cli.main import main

COMMAND = [sys.executable, "-m", "gasjax"]


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def run(*arguments, terminal=False):
    out, err, status = io.StringIO(), io.StringIO(), 0
    err.isatty = lambda: terminal
    with (
        mock.patch.object(sys, "argv", ["gasjax", *map(str, arguments)]),
        mock.patch.dict(os.environ),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return Ran(status, out.getvalue(), err.getvalue())


def run_apart(*command, **environment):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=os.environ | environment
    )
    return Ran(done.returncode, done.stdout, done.stderr)


@contextlib.contextmanager
def started(*command, **options):
    """A process that ends with the block."""
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=240, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found
