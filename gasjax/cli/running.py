"""batch, serve and devices."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from gasjax.cli import common as c
from gasjax.files import printable


@c.with_groups
def batch(
    files: Annotated[list[Path], Argument(metavar="CASE...", help="Case files.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    valuing: c.Valuing,
    grid: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=A,B", help="Value each of these settings; may be repeated."),
    ] = None,
    scheduler: c.Scheduler = None,
    reports: Annotated[
        bool, Option("--reports", help="Write an HTML report for each case.")
    ] = False,
    stack: Annotated[
        int | None, Option(min=1, max=1024, help="Cases in one program; by default 32, 1 on a CPU.")
    ] = None,
    as_json: c.Json = False,
) -> None:
    """Value many cases. A rerun skips those whose inputs are unchanged."""
    from gasjax.batch.plan import plan
    from gasjax.batch.run import run_batch, summary_text

    if scheduler:
        c.need("cluster", "distributed")
    with c.progress_bar() as bar:
        tasks = plan(files, grid or [], valuing.options(), reports)
        rows = run_batch(tasks, out, scheduler, bar, stack)
    failed = [row for row in rows if row["status"] == "failed"]
    if as_json:
        c.print_json({"cases": rows, "failed": len(failed)})
    else:
        print(printable(summary_text(rows)))
    for row in failed:
        print(printable(f"gasjax: {row['case']} failed: {row['error']}"), file=sys.stderr)
    raise Exit(1 if failed else 0)


def serve(
    port: Annotated[
        int, Option(min=0, max=65535, envvar="GASJAX_PORT", help="0 takes any free port.")
    ] = 8000,
    host: Annotated[
        str, Option(envvar="GASJAX_HOST", help="Any address but loopback needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None, Option(envvar="GASJAX_TOKEN", help="The bearer token that requests must carry.")
    ] = None,
    database: Annotated[Path, Option(envvar="GASJAX_DATABASE", help="Where jobs are kept.")] = Path(
        "gasjax-jobs.sqlite"
    ),
    queue: Annotated[
        int, Option(min=1, help="The most requests, and the most jobs, that may wait.")
    ] = 16,
    memory: Annotated[
        int, Option(min=256, help="The MiB past which each of the three workers is replaced.")
    ] = 2048,
    device: c.Device = None,
) -> None:
    """Serve a page for people at /, and routes for programs, which /docs describes."""
    c.need("service", "fastapi", "uvicorn", "psutil")
    from gasjax.service.server import run_server

    run_server(host, port, token or None, database, queue, device, memory)


def devices(
    check: Annotated[
        bool, Option("--check", help="Compare a device's figures and times with the CPU's.")
    ] = False,
    device: c.Device = None,
    as_json: c.Json = False,
) -> None:
    """Show the devices that JAX sees, and how to add a GPU."""
    if check:
        raise Exit(0 if _checked(device, as_json) else 1)
    from gasjax.runtime.devices import INSTALL_HINT, seen_devices

    found = seen_devices()
    if as_json:
        c.print_json({"devices": found, "install": INSTALL_HINT})
        return
    for each in found:
        free = f", {each['free_bytes'] / 2**30:.1f} GiB free" if each["free_bytes"] else ""
        print(f"{each['name']}  {each['kind']}{free}")
    print(f"\n{INSTALL_HINT}.")


def _checked(device: str | None, as_json: bool) -> bool:
    """Print the check of a device, and say whether it passed."""
    import pandas as pd

    from gasjax.trial.check import ROUNDING, SECONDS, check

    print(f"This takes up to {SECONDS / 60:.0f} minutes.", file=sys.stderr)
    name, rows = check(device)
    passed = not any(row.fails for row in rows)
    if as_json:
        c.print_json({"device": name, "passed": passed, "works": [row._asdict() for row in rows]})
        return passed
    table = pd.DataFrame(rows).set_index("work").drop(columns="setting").rename_axis(None)
    numbers = table.drop(columns="outcome").astype(float)
    print(
        printable(numbers.join(table["outcome"]).to_string(float_format="{:.2f}".format, na_rep=""))
    )
    print(f"\nTimes are in seconds. Differences are in standard errors, and {ROUNDING} is allowed.")
    for row in rows:
        for key, text in row.setting.items():
            print(f'For {row.work}, set {key}="{text}".')
    if name.lower().startswith("cpu"):
        print("This is a CPU, so it ran an accelerator's programs, which do not suit it.")
    print(f"{name} {'passed' if passed else 'FAILED'}.")
    return passed
