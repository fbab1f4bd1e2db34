"""A real server process on a free loopback port, for the benchmark and the tests."""

import contextlib
import os
import re
import subprocess
import sys
import threading

import httpx
import psutil


def resident(process):
    """The bytes that a server holds, with all of its processes."""
    total, server = 0, psutil.Process(process.pid)
    for each in server, *server.children():
        with contextlib.suppress(psutil.NoSuchProcess):
            total += each.memory_info().rss
    return total


@contextlib.contextmanager
def serving(database, *options, token=""):
    """The process and a client of it. The process is killed, not stopped, when the block ends."""
    command = [sys.executable, "-m", "gasjax", "serve", "--port", "0", "--database", str(database)]
    environment = os.environ | {"GASJAX_TOKEN": token}
    with subprocess.Popen(
        [*command, *options], stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            line = process.stderr.readline()
            address = re.search(r"http://127\.0\.0\.1:\d+", line)
            assert address, line
            threading.Thread(
                target=sys.stderr.writelines, args=[process.stderr], daemon=True
            ).start()
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            with httpx.Client(
                base_url=address[0], headers=headers, timeout=600, trust_env=False
            ) as client:
                yield process, client
        finally:
            process.kill()
