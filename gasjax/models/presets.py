"""Reads the fitted parameters that a model's folder keeps in `presets`."""

import functools
import tomllib
from importlib import resources
from typing import Any

from gasjax.schema import nearest


@functools.cache
def _presets(package: str) -> dict[str, dict[str, Any]]:
    files = sorted((resources.files(package) / "presets").iterdir(), key=lambda file: file.name)
    return {f.name.removesuffix(".toml"): tomllib.loads(f.read_text("utf-8")) for f in files}


def load_preset(package: str, name: str) -> dict[str, Any]:
    """One of the presets of a model, such as `gasjax.models.desk`.

    A preset may name another as `like`, and then takes from it the tables that it lacks.
    """
    presets = _presets(package)
    if name not in presets:
        hint = nearest(name, list(presets))
        raise ValueError(
            f"preset {name[:40]!r} does not exist, or has no parameters of this kind. {hint}"
        )
    own = dict(presets[name])
    return presets.get(own.pop("like", ""), {}) | own
