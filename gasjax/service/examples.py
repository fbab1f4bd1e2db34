"""The requests that the documentation of the routes shows."""

import json
from typing import Any


def examples() -> dict[str, dict[str, Any]]:
    """A small request of each kind that works as it stands."""
    case = {
        "storage": {
            "start": "2007-04-01",
            "end": "2007-07-01",
            "capacity": 100,
            "injection_rate": 4,
            "withdrawal_rate": 6,
        },
        "market": {
            "date": "2007-03-12",
            "curve": {
                f"2007-{month:02}": price
                for month, price in enumerate((6.912, 7.055, 7.19, 7.328, 7.435, 7.492), 4)
            },
        },
        "model": {"kind": "desk", "preset": "henry-hub-2024-v2"},
        "numerics": {"paths": 1000},
    }
    history = {"history": {"sample": {"start": "2003-01-01", "end": "2007-12-31"}}}
    return {
        "case": case,
        "calibrate": history | {"settings": {"kind": "desk"}},
        "backtest": history | {"case": case, "years": [2007], "lead": 20},
        "model-risk": history | {"case": case, "members": 3},
        "stress": {"case": case, "scenarios": [{"name": "Prices fall", "curve": "-5%"}]},
        "value": {"case": case},
        "read": {"case": case},
        "book-files": {
            "files": [
                {
                    "name": "book.json",
                    "text": json.dumps({"leases": ["a.json"]} | history["history"]),
                },
                {"name": "a.json", "text": json.dumps(case)},
            ],
            "date": "2007-04-04",
        },
        "bid": {"offers": [case]},
        "book": history
        | {
            "leases": {"cavern": case | {"market": {}}},
            "trades": {"text": "date,kind,lease,volume,price\n2007-04-02,gas,cavern,4,7.1\n"},
            "date": "2007-04-04",
        },
    }
