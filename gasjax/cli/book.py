"""book."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import gasjax
from gasjax import limits
from gasjax.cli import common as c
from gasjax.cli.watch import next_change, stamps_of
from gasjax.errors import GasjaxError, InputError
from gasjax.files import printable, read_bytes


@c.with_groups
def book(
    file: Annotated[Path, Argument(metavar="BOOK", help="A book file, TOML or JSON.")],
    sampling: c.Sampling,
    date: Annotated[
        str | None, Option(help="The flow day. By default the latest that the prices allow.")
    ] = None,
    since: Annotated[str | None, Option(help="Explain the profit from this flow day.")] = None,
    live: Annotated[
        Path | None, Option(metavar="FILE", help="A curve from the screen, as cash trades.")
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Stay open, and print again whenever a file changes.")
    ] = False,
    xlsx: Annotated[Path | None, Option(metavar="FILE.xlsx", help="Write a workbook.")] = None,
    as_json: c.Json = False,
    report: c.Report = None,
) -> None:
    """A book's value, nominations, orders and profit on one morning."""
    from gasjax.api.booking import mark_again
    from gasjax.book.marking import Memory

    options = c.given(since=since, live=live) | sampling.options()
    memory = Memory() if watch else None

    def show(loaded: "gasjax.Book") -> bool:
        c.check_outputs([xlsx, report], (*loaded.files, *filter(None, [live])))
        with c.progress_bar() as bar:
            result = mark_again(memory, loaded, date, progress=bar, **options)
        if watch and as_json:
            print(json.dumps(result.to_dict(), allow_nan=False))
        else:
            c.present(result, as_json)
        sys.stdout.flush()
        for path, write in (report, result.report), (xlsx, result.to_excel):
            if path:
                write(path)
                print(f"Wrote {path}", file=sys.stderr)
        for name, error in result.errors.items():
            print(printable(f"gasjax: the lease {name} is left out: {error}"), file=sys.stderr)
        return result.complete

    if not watch:
        raise Exit(0 if show(gasjax.load_book(file)) else 1)
    with contextlib.suppress(KeyboardInterrupt):
        _watch(file, live, show, as_json)


def _watch(
    file: Path, live: Path | None, show: Callable[["gasjax.Book"], object], as_json: bool
) -> None:
    """Show the book after each change. It is read again only if more than the screen changed."""
    loaded = gasjax.load_book(file)
    read = stamps_of(loaded.files)
    screen = stamps_of(filter(None, [live]))
    stale = ends_its_lines = False
    while True:
        with _surviving(as_json):
            ends_its_lines = _check_whole(live, ends_its_lines)
            if stale:
                loaded = gasjax.load_book(file)
                # A lease that is half written names none of its own files, so those stay watched.
                read = stamps_of(loaded.files) | read
                stale = False
            show(loaded)
        print(f"Watching {len(read | screen)} file(s). Ctrl+C stops.\n", file=sys.stderr)
        now = next_change(read | screen)
        stale = stale or any(now[name] != stamp for name, stamp in read.items())
        read = {name: now[name] for name in read}
        screen = {name: now[name] for name in screen}
        c.clock["started"] = time.perf_counter()


def _check_whole(screen: Path | None, ends_its_lines: bool) -> bool:
    """Whether a screen ends with a whole line. If it once did, any other end is a cut."""
    found = screen is not None and read_bytes(screen, limits.DATA_BYTES).endswith(b"\n")
    if ends_its_lines and not found:
        raise InputError(f"{screen}: ends within a line, so it is taken as half written.")
    return found


@contextlib.contextmanager
def _surviving(as_json: bool) -> Iterator[None]:
    """Tell of bad input, and go on. Whoever reads the output must learn that it is out of date."""
    try:
        yield
    except GasjaxError as error:
        print(printable(f"gasjax: {error}"), file=sys.stderr)
        stale = "Do not deal on any figures above. They are out of date until that is mended."
        print(json.dumps({"error": str(error)}) if as_json else stale, flush=True)
