"""The fitted parameters that come with gasjax."""

import functools
import tomllib
from importlib import resources
from typing import Any

from gasjax.schema import nearest

FOLDER = resources.files("gasjax") / "data" / "presets"


@functools.cache
def _presets() -> dict[str, dict[str, Any]]:
    files = sorted(FOLDER.iterdir(), key=lambda file: file.name)
    return {f.name.removesuffix(".toml"): tomllib.loads(f.read_text("utf-8")) for f in files}


def load_preset(name: str, needs: str = "futures") -> dict[str, Any]:
    """One of the presets that have the table which a kind `needs`."""
    names = [name for name, preset in _presets().items() if needs in preset]
    if name not in names:
        lack = "has no parameters of this kind" if name in _presets() else "does not exist"
        raise ValueError(f"preset {name[:40]!r} {lack}. {nearest(name, names)}")
    return _presets()[name]
