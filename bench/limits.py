"""What limits on totals cost in time and memory: `python -m bench.limits`.

Each lease is valued with its limits and without, each time in a new process.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import gasjax

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "readers" / "samples" / "terms"
CASES = {
    "Monthly limits": SAMPLES / "monthly_limits.toml",
    "A cycle cap": SAMPLES / "cycle_cap.toml",
    "The pipeline's tariff": ROOT / "examples" / "pipeline_tariff.toml",
}


def measure(name, limited):
    case = gasjax.load_case(CASES[name]).replace(model={"kind": "desk", "preset": "henry-hub-2024"})
    case = case if limited else case.replace({"storage.limits": []})
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        gasjax.value(case)
        seconds.append(time.perf_counter() - began)
    return [*seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]


def in_a_new_process(name, limited):
    command = [sys.executable, "-m", "bench.limits", name, str(int(limited))]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main():
    print(
        "| Lease | Warm, s | Over no limits: warm | First call | Peak memory |\n" + "|---" * 5 + "|"
    )
    for name in CASES:
        limited, free = (in_a_new_process(name, each) for each in (True, False))
        first, warm, memory = (ours / theirs for ours, theirs in zip(limited, free, strict=True))
        print(
            f"| {name} | {limited[1]:.1f} | {warm:.1f} | {first:.1f} | {memory:.1f} |", flush=True
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    else:
        main()
