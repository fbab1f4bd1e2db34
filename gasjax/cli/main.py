"""The `gasjax` program."""

import atexit
import gc
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

from gasjax import __version__
from gasjax.cli import book, common, data, running, stress, studies, valuing
from gasjax.errors import GasjaxError
from gasjax.files import printable

app = typer.Typer(
    help="Value, operate and hedge natural gas storage.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(valuing.demo, valuing.init, valuing.value, valuing.intrinsic),
    *(stress.bid, book.book, stress.stress),
    *(data.inspect, data.curve, data.fetch, data.sample),
    *(studies.calibrate, studies.backtest, studies.model_risk),
    *(running.batch, running.serve, running.devices),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gasjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _set_up_jax() -> None:
    """Keep traced and compiled programs on disk, and take a GPU's memory only as it is needed.

    If the cache cannot be read or written, programs are just compiled.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if folder := os.environ.setdefault("GASJAX_CACHE", str(home / "gasjax")):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    warnings.filterwarnings("ignore", ".*persistent compilation cache")


def main() -> None:
    common.clock["started"] = time.perf_counter()
    _set_up_jax()
    # Imports and tracing make millions of objects that live on, and few that need collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gasjax")
    except GasjaxError as error:
        print(f"gasjax: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
