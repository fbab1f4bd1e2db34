"""Starts the service."""

import os
import signal
import socket
import sys
import warnings
from pathlib import Path

import uvicorn

from gasjax.errors import InputError
from gasjax.runtime.devices import find_devices
from gasjax.service.app import create_app
from gasjax.service.guard import is_loopback
from gasjax.service.process import end_all
from gasjax.service.store import Store

MOST_CONNECTIONS = 128
LAST_SECONDS = 5
"""After a signal to stop, open requests have so long to finish."""


def check_address(host: str, token: str | None) -> None:
    if token is None and not is_loopback(host):
        raise InputError(
            f"--host {host}: would let other machines in. Set a bearer token in GASJAX_TOKEN, or "
            "keep to 127.0.0.1."
        )


def run_server(
    host: str,
    port: int,
    token: str | None,
    database: Path,
    queue: int,
    device: str | None,
    memory: int = 2048,
) -> None:
    check_address(host, token)
    find_devices(device)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"{host}, port {port}: cannot be listened on ({error.strerror}). Choose another."
        ) from None
    # Connections inherit this. Without it an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    store = Store(database)

    def stop(*_: object) -> None:
        """uvicorn passes a signal on to this once it has answered the open requests."""
        try:
            store.suspend()
        finally:
            end_all()
            os._exit(0)  # Python's own exit would wait for the threads of the queues

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, stop)
    # FastAPI draws this from pydantic for each route that takes a model as its body.
    warnings.filterwarnings("ignore", "The 'alias' attribute")
    app = create_app(store, token, queue, device, memory * 2**20)
    print(
        f"Serving on http://{host}:{listener.getsockname()[1]}, with its routes at /docs",
        file=sys.stderr,
        flush=True,
    )
    config = uvicorn.Config(
        app,
        log_level="warning",
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=LAST_SECONDS,
    )
    uvicorn.Server(config).run([listener])
