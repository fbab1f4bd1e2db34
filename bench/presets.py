"""Writes the newest presets of the desk model from real prices: `python -m bench.presets`."""

import sys
from functools import partial

import tomli_w

import gasjax
from bench.apart import ROOT
from bench.data import european_history, real_history, ttf_history

FOLDER = ROOT / "gasjax" / "models" / "desk" / "presets"
PRESETS = {
    "henry-hub-2024-v2": (real_history, "2014-04-01", "2024-03-31"),
    "ttf-2021-v2": (ttf_history, "2011-04-01", "2021-03-31"),
    **{
        f"{hub}-2021": (partial(european_history, hub), "2017-01-01", "2021-03-31")
        for hub in ("nbp", "the", "psv")
    },
}
AT_THEIR_MEANS = {
    "level": {"today": 1.0, "usual": 1.0},
    "spreads": {"today": 1.0, "usual": 1.0},
    "spot": {"today": 1.0, "usual": 1.0, "slow_today": 0.0, "surprise_today": 0.0},
    "spikes": {"today": 0.0},
}
HEADING = """\
# The kind `desk`, fitted to the cash price and the 12 nearest contracts from {first} to {last},
# with every level of volatility set to its mean. `python -m bench.presets` writes this file.

"""


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return [rounded(each) for each in value]
    return round(float(f"{value:.4g}"), 6) if isinstance(value, float) else value


def preset(name):
    read, first, last = PRESETS[name]
    history = read()
    model = gasjax.calibrate(history, "desk", start=first, end=last).model
    parts = {
        part: model[part] | AT_THEIR_MEANS.get(part, {}) for part in ("futures", *AT_THEIR_MEANS)
    }
    band = {key: model[key] for key in ("uncertainty", "widening")}
    return rounded({"hub": history.hub.name} | band | parts)


if __name__ == "__main__":
    for name in sys.argv[1:] or PRESETS:
        _, first, last = PRESETS[name]
        text = HEADING.format(first=first, last=last) + tomli_w.dumps(preset(name))
        (FOLDER / f"{name}.toml").write_text(text, encoding="utf-8")
