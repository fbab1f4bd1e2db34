"""Speed and memory beside the peers, in one run: `make bench`, or name the parts to run.

It runs on JAX's default device. Peers always run on the CPU.
"""

import functools
import importlib.util
import os
import platform
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import gasjax
from bench import apart, book, peers, plain, plumbing, service, shortfall
from bench.peers import timed
from bench.table import show
from gasjax.case.build import job_of
from gasjax.engine.pipeline import policy_of
from gasjax.engine.valuation import fit_job
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import lay_out_rolling
from gasjax.stages.simulate import all_prices, simulate

UNITS = "fast", "slow"
STOPT_PATHS, HIGHS_PATHS = 1000, 40
RATCHETED = Path(__file__).parent.parent / "examples" / "ratcheted.toml"


def valued(case, repeats=5, **options):
    """Seconds to compile, warm seconds, and the result."""
    first = gasjax.value(case, **options)
    return first.run.seconds["compile"], *timed(lambda: gasjax.value(case, **options), repeats)


@functools.cache
def default(unit):
    return valued(gasjax.paper_case(unit))


def _in_turns(release, *arguments, rounds=apart.ROUNDS):
    pieces = (functools.partial(apart.goal, *arguments, source=s) for s in (release, apart.ROOT))
    return apart.medians_in_turns(*pieces, rounds=rounds)


def _row(work, theirs, ours, *more):
    return [work, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.2f}", *more]


def targets():
    """The recommended path, on the desk example."""
    with apart.released() as release, tempfile.TemporaryDirectory() as folder:

        def cached(name, rounds):
            """The first run of each version fills its cache."""
            caches = (release, f"{folder}/theirs"), (apart.ROOT, f"{folder}/ours")
            pieces = [functools.partial(apart.goal, name, c, source=s) for s, c in caches]
            first = [piece()["seconds"] for piece in pieces]
            return first, [
                each["seconds"] for each in apart.medians_in_turns(*pieces, rounds=rounds)
            ]

        quick = _in_turns(release, "valuation", "desk", "quick")
        theirs, ours = _in_turns(release, "valuation", "desk")
        kept, hedged = (apart.goal("kept", hedges)["warm"] for hedges in ("", "hedges"))
        book = apart.goal("marked", source=release)["seconds"], apart.goal("watched")["seconds"]
        (first, command), (_, year) = cached("command", 5), cached("year", 1)
    errors = f"{ours['error'] / theirs['error']:.2f} times the error"
    rows = [
        _row(
            f"By default, warm, with costs and today's move: {errors}",
            theirs["warm"],
            ours["warm"],
            2,
        ),
        _row("To 0.1%, no hedges, warm", quick[0]["warm"], quick[1]["warm"], 2),
        _row("A moved curve under a kept policy, 500 paths, no hedges", theirs["warm"], kept, 10),
        _row("The same, with the hedge and its cost", theirs["warm"], hedged, ""),
        _row("A watched book of five leases, against a warm `mark`", *book, 5),
        _row("`gasjax value`, the first time", *first, "1.6"),
        _row("`gasjax value`, with its cache", *command, "1.7"),
        _row("A year of the fast unit, revalued daily on 250 paths, with its cache", *year, 2),
    ]
    show("targets", "Beside the release", ["Work", "Release, s", "Now, s", "Ratio", "Goal"], rows)


def in_valuations():
    """Gamma and stress tests, each beside a valuation of the same lease with its hedge."""
    case = gasjax.load_case(RATCHETED.with_name("desk.toml"))
    moves = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    scenarios = [
        {"name": str(number), "curve": f"{5 * level:+.2f}%", "spread": f"{2 * spread:+.2f}%"}
        for number, (level, spread) in enumerate(moves)
    ]
    works = {
        "A valuation, with its costs": lambda: gasjax.value(case).net_value,
        "The same with gamma": lambda: gasjax.value(case, gamma=True).net_value,
        "The standard stresses": lambda: gasjax.stress(case),
        "A hundred scenarios that keep the policy": lambda: gasjax.stress(case, scenarios),
    }
    seconds = [min(timed(work)[0] for _ in range(2)) for work in works.values()]
    rows = [[n, f"{s:.2f}", s / seconds[0]] for n, s in zip(works, seconds, strict=True)]
    show("in-valuations", "In valuations", ["Work", "Warm, s", "Valuations"], rows)


def screens():
    found = apart.goal("watched", "1", "1000", "250")
    show(
        "screens",
        "One lease through a thousand screens",
        found,
        [[f"{x:.3f}" for x in found.values()]],
    )


def throughput():
    """The fit's matrix products over its whole time, beside those of large square matrices."""
    job = job_of(gasjax.load_case(RATCHETED.with_name("desk.toml")), hedges=False)
    chunks = [job.run(simulate, draws) for draws in job.fitting_chunks()]
    seconds, policy = timed(lambda: policy_of(job.executor, *job.placed, chunks), 7)
    known, (levels, innovations) = policy.continuation.shape[1] - 1, policy.martingale.shape[1:]
    rows = known + innovations
    days = job.problem.calendar.ends[: job.lease.timeline.market.days].sum()
    ours = 2 * days * job.paths * (rows * rows + levels * rows + levels * known) / seconds / 1e9
    square = np.ones((3000, 3000), "float32")
    best = 2 * 3000**3 / timed(lambda: square @ square, 7)[0] / 1e9
    header = "The fit, s", "Its GFLOP/s", "NumPy's on large matrices", "Share"
    show(
        "throughput",
        "Matrix throughput",
        header,
        [[f"{seconds:.2f}", ours, best, f"{ours / best:.0%}"]],
    )


def no_slower():
    """The paper's models, which should take at most a tenth longer than in the release."""
    rows = []
    with apart.released() as release:
        for name in "fast", "slow", "ratcheted", "traded":
            for way, quick in ("to 0.1%, no hedges", "quick"), ("by default", ""):
                theirs, ours = _in_turns(release, "valuation", name, quick)
                rows += [
                    _row(f"`{name}` {way}, {k}", theirs[k], ours[k]) for k in ("warm", "first")
                ]
        theirs, ours = _in_turns(release, "members", rounds=1)
        rows.append(_row("30 members of `slow`", theirs["seconds"], ours["seconds"]))
    show(
        "no-slower",
        "Other work beside the release",
        ["Work", "Release, s", "Now, s", "Ratio"],
        rows,
    )


def kernels():
    if found := apart.kernels():
        rows = [
            [part, name, f"{n[0]:,}", n[1]] for part in found for name, n in found[part].items()
        ]
        show("kernels", "Launches on an H100", ["Case", "Program", "Kernels", "Branches"], rows)


def valuations():
    found = {f"{unit} unit": default(unit) for unit in UNITS}
    found["ratcheted lease"] = valued(gasjax.load_case(RATCHETED), 3)
    for name in "greeks", "upper_bound":
        found[f"fast unit, `{name}`"] = valued(gasjax.paper_case(), **{name: True})
    rows = [
        [name, compiling, f"{warm:.2f}", f"{warm / default('fast')[1]:.2f}", _value(result)]
        for name, (compiling, warm, result) in found.items()
    ]
    header = "Case", "Compile, s", "Warm, s", "Over the fast unit", "Value"
    show("valuations", "Whole valuations", header, rows)


def _value(result):
    return f"{result.value:,.2f} ± {result.standard_error:,.2f}"


def peers_to_a_tenth_of_a_percent():
    """A peer fits on the default paths, and has no control variate to cut its fresh paths."""
    rows = []
    # The peers know no costs.
    desk = gasjax.load_case(RATCHETED.with_name("desk.toml")).replace({"market.bid_ask": 0})
    cases = {"desk": desk} | {name: gasjax.paper_case(name) for name in UNITS}
    for name, case in cases.items():
        job, unit, result = job_of(case), plain.Unit.of(case), gasjax.value(case)
        _, ours, quick = valued(case, hedges=False, tolerance=0.001)
        sources, scaling = (
            (job.fitting(), job.fresh(job.paths)),
            fit_job(job.asking(hedges=False)).policy.scaling,
        )
        fitting, fresh = (plain.inputs(job, source, scaling) for source in sources)
        # Each peer's value is ours plus the mean difference in cash on the same fresh paths.
        cash = result.wealth["unhedged"].to_numpy()
        needed = (cash.std() / (0.001 * result.value)) ** 2
        found = {"gasjax": (0, ours, quick.value - result.value)}
        for precision in "float32", "float64":
            backward, forward, theirs = peers.numpy_backward(unit, fitting, fresh, precision)
            whole = backward + forward * needed / job.paths
            found[f"NumPy, {precision}"] = backward, whole, np.mean(theirs - cash)
        if name in UNITS and importlib.util.find_spec("pystopt"):
            market = job.lease.timeline.market
            fitting, fresh = (
                [
                    np.asarray(a, float)
                    for a in job.executor(peers.state_variables, job.model, market, s)
                ]
                for s in sources
            )
            stopt, theirs = peers.stopt_backward(
                unit, fitting, [a[..., :STOPT_PATHS] for a in fresh]
            )
            found["StOpt"] = stopt, stopt + whole - backward, np.mean(theirs - cash[:STOPT_PATHS])
        rows += [
            [
                name,
                tool,
                f"{whole:.2f}",
                whole / ours,
                f"{back:.2f}" if back else "",
                result.value + more,
            ]
            for tool, (back, whole, more) in found.items()
        ]
    header = "Unit", "Tool", "To 0.1%, s", "Over gasjax", "Of that, backward pass, s", "Value"
    show("peers", "To a standard error of 0.1%", header, rows)


def scaling():
    fast, month = gasjax.paper_case(), {"start": "2007-03-12", "end": "2007-06-20"}
    curve = {
        str(m): 7 + np.cos(m.astype(int) / 2) for m in np.arange("2007-03", "2011", dtype="M8[M]")
    }
    short = fast.replace(storage=month, market={"curve": curve})
    rows = [
        ["5,000 to 50,000 paths", default("fast")[1], valued(fast, 1, paths=50_000)[1]],
        [
            "100 to 1,000 days",
            valued(short)[1],
            valued(short.replace({"storage.end": "2009-12-06"}), 3)[1],
        ],
    ]
    rows = [[name, f"{a:.2f}", f"{b:.2f}", b / a] for name, a, b in rows]
    show("scaling", "Ten times the size", ["Change", "Before, s", "After, s", "Ratio"], rows)


def others():
    case = gasjax.paper_case()
    job, rolled = job_of(case), gasjax.rolling_intrinsic(case)
    ours, _ = timed(lambda: gasjax.rolling_intrinsic(case))
    plan = lay_out_rolling(job.lease, best_schedule(job.lease), 7)
    forwards = job.executor(
        all_prices, job.model, job.lease.timeline.market, job.fresh(HIGHS_PATHS)
    ).forwards
    locked = np.append(plan.month, 12)[plan.first_open]
    theirs, gains = peers.highs_rolling(case, np.asarray(forwards, float), plan.dates, locked)
    theirs *= job.paths / HIGHS_PATHS
    answers = rolled.wealth[:HIGHS_PATHS].mean(), rolled.intrinsic + gains.mean()
    rows = [
        [
            "Rolling intrinsic, weekly",
            "HiGHS",
            rolled.run.seconds["compile"],
            ours,
            theirs,
            *answers,
        ]
    ]

    history = gasjax.sample_history("1997-01-01", "2006-12-31")
    calibrate = functools.partial(gasjax.calibrate, history, method="joint", contracts=4)
    compiling, (ours, fitted) = calibrate().run.seconds["compile"], timed(calibrate, 5)
    data = fitted._fit.neighbours.likelihood
    theirs, likelihood = peers.arch_fit(data.target[data.real], data.regressors[data.real])
    answers = fitted.diagnostics["spot"]["log_likelihood"], likelihood
    rows.append(["Joint GARCH fit, ten years", "`arch`", compiling, ours, theirs, *answers])
    rows = [
        [*row[:3], *(f"{x:,.2f}" for x in (*row[3:5], row[4] / row[3], *row[5:]))] for row in rows
    ]
    header = "Work", "Peer", "Compile, s", "Warm, s", "Peer, s", "Ratio", "Our answer", "Theirs"
    show("others", "Rolling intrinsic and calibration", header, rows)


def memory():
    found = {paths: apart.measure(paths) for paths in (5000, 50_000, 10**6)}
    rows = [[f"{n:,}", f"{run['GiB']:.2f}", run["seconds"]["run"]] for n, run in found.items()]
    show("memory", "Memory of the fast unit", ["Fresh paths", "Peak, GiB", "Run, s"], rows)
    rows = [[count, f"{apart.measure_many(count)['GiB']:.2f}"] for count in (32, 320)]
    show("memory-many", "Memory of `value_many`", ["Cases", "Peak, GiB"], rows)


def cache():
    first, second = apart.compile_seconds_of_two_commands()
    header = "First `gasjax demo`, s", "Second, s", "Share"
    show(
        "cache", "Compiling on the command line", header, [[first, second, f"{second / first:.0%}"]]
    )


PARTS = (
    targets,
    in_valuations,
    screens,
    throughput,
    no_slower,
    peers_to_a_tenth_of_a_percent,
    kernels,
    valuations,
    scaling,
    shortfall.shortfalls,
    others,
    memory,
    cache,
    plumbing.plumbing,
    book.books,
    book.tickets,
    book.trade_files,
    service.service,
)

if __name__ == "__main__":
    for name in "GASJAX_CACHE", "JAX_COMPILATION_CACHE_DIR":
        os.environ.pop(name, None)
    jax.config.update("jax_compilation_cache_dir", None)
    print(f"{jax.devices()[0].device_kind}, {os.cpu_count()} cores, {platform.platform()}")
    print(f"jax {jax.__version__}, NumPy {np.__version__}, Python {platform.python_version()}\n")
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
