"""The fitted parameters that come with gasjax."""

import functools
import tomllib
from importlib import resources
from typing import Any

from gasjax.schema import nearest

FOLDER = resources.files("gasjax") / "data" / "presets"


@functools.cache
def load_preset(name: str) -> dict[str, Any]:
    names = sorted(entry.name.removesuffix(".toml") for entry in FOLDER.iterdir())
    if name not in names:
        raise ValueError(f"preset {name[:40]!r} does not exist. {nearest(name, names)}")
    return tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8"))
