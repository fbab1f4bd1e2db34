"""Runs each work on a device and on the CPU, and compares them.

Each side has a process of its own, since XLA reads its flags once, and since a process that takes
too long can be ended.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from gasjax.runtime.blocks import ACCELERATOR
from gasjax.runtime.devices import describe, find_devices
from gasjax.trial.works import ROUNDING, WORKS

SECONDS = 460
"""All is over by then. What has not been run is said to be so."""
LEAST_SECONDS = 30
"""No setting is tried with less time than this left."""
SLIGHT = 1e-5
"""A figure with no error may differ by this share of itself."""
SETTINGS = {
    "loops in command buffers": {
        "XLA_FLAGS": "--xla_gpu_enable_command_buffer=+WHILE "
        "--xla_gpu_command_buffer_unroll_loops=true"
    },
    "branches round closed days": {"GASJAX_TUNING": "branches=1"},
    "no autotuning of fusions": {
        "XLA_FLAGS": "--xla_gpu_experimental_enable_fusion_autotuner=false"
    },
    "four days in a turn": {"GASJAX_TUNING": "unroll=4"},
}
"""What may make a GPU quicker, by the environment variables that set it."""
LATE = "not run in time"

Found = dict[str, Any]


class Row(NamedTuple):
    """One work on the device, beside the same on the CPU."""

    work: str
    setting: dict[str, str]
    """The environment variables that were tried, if any."""
    outcome: str
    """`agrees`, `differs`, or what went wrong."""
    difference: float | None = None
    """The largest difference of any figure, in its own standard errors."""
    first: float | None = None
    warm: float | None = None
    cpu_first: float | None = None
    cpu_warm: float | None = None

    @property
    def fails(self) -> bool:
        """A setting may be unknown or slow, but it must never change a figure."""
        return self.outcome == "differs" if self.setting else self.outcome != "agrees"


def check(device: str | None, works: Sequence[str] = tuple(WORKS)) -> tuple[str, list[Row]]:
    """The device's name and the rows. A CPU runs an accelerator's programs in place of its own."""
    deadline = time.monotonic() + SECONDS
    found = find_devices(device)[0]
    name = device or describe(found)
    usual = {}
    if found.platform == "cpu":
        usual["GASJAX_TUNING"] = ",".join(f"{k}={int(v)}" for k, v in ACCELERATOR._asdict().items())

    with ThreadPoolExecutor(1) as other:
        on_cpu = other.submit(_run, "cpu", works, {}, deadline)
        on_device = _run(name, works, usual, deadline)
    rows = [compared(work, {}, on_device[work], on_cpu.result()[work]) for work in works]
    for label, setting in _settings(found.platform):
        both = {key: f"{usual.get(key, '')},{text}".lstrip(",") for key, text in setting.items()}
        tried = _run(name, works[:1], usual | both, deadline)[works[0]]
        rows.append(compared(label, setting, tried, on_cpu.result()[works[0]]))
    return name, rows


def _settings(platform: str) -> Iterator[tuple[str, dict[str, str]]]:
    for label, setting in SETTINGS.items():
        if platform == "gpu" or "XLA_FLAGS" not in setting:
            yield label, setting


def _run(
    device: str, works: Sequence[str], setting: dict[str, str], deadline: float
) -> dict[str, Found]:
    """What each work gave in a new process, which has nothing compiled."""
    seconds = deadline - time.monotonic()
    if seconds < LEAST_SECONDS:
        return {work: {"error": LATE} for work in works}
    flags = f"{os.environ.get('XLA_FLAGS', '')} {setting.get('XLA_FLAGS', '')}".strip()
    no_cache = {"GASJAX_CACHE": "", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment = os.environ | setting | no_cache | {"XLA_FLAGS": flags}
    command = [sys.executable, "-P", "-m", "gasjax.trial.works", device, *works]
    try:
        ran = subprocess.run(command, env=environment, capture_output=True, timeout=seconds)
        output = ran.stdout
        last_words = ran.stderr.decode(errors="replace").strip().splitlines()[-1:]
        missing = f"the process ended with status {ran.returncode}. {''.join(last_words)}"
    except subprocess.TimeoutExpired as late:
        output = late.stdout or b""
        missing = LATE
    lines = (line for line in output.splitlines() if line.startswith(b"{") and line.endswith(b"}"))
    found = {each["work"]: each for each in map(json.loads, lines)}
    return {work: found.get(work, {"error": missing}) for work in works}


def compared(work: str, setting: dict[str, str], found: Found, on_cpu: Found) -> Row:
    """One work's figures and times on the device, beside the CPU's."""
    if "error" in found:
        return Row(work, setting, found["error"])
    if "error" in on_cpu:
        return Row(work, setting, f"on the CPU, {on_cpu['error']}")
    values = np.array(on_cpu["values"])
    errors = np.hypot(on_cpu["errors"], SLIGHT * values / ROUNDING).clip(1e-30)
    apart = float(np.max(abs(np.array(found["values"]) - values) / errors))
    outcome = "agrees" if apart <= ROUNDING else "differs"
    times = (each[key] for each in (found, on_cpu) for key in ("first", "warm"))
    return Row(work, setting, outcome, apart if np.isfinite(apart) else None, *times)
