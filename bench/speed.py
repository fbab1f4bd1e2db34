"""Speed and memory beside the peers, in one run: `make bench`, or name the parts to run.

It runs on JAX's default device. Peers always run on the CPU.
"""

import functools
import importlib.util
import os
import platform
import sys
from pathlib import Path

import jax
import numpy as np

import gasjax
from bench import apart, peers, plain, service
from bench.peers import timed
from bench.table import show
from gasjax.case.build import job_of
from gasjax.lsmc.policy import fit_policy
from gasjax.plans.exact import best_schedule
from gasjax.plans.rolling import lay_out_rolling
from gasjax.runtime.runner import Runner
from gasjax.simulation.paths import draw
from gasjax.studies.sample import simulate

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


def stored(model, problem, source):
    return draw(model, problem.market, source).store()


def product(a, b):
    return a @ b


def product_rate():
    """Floating-point operations a second in a large float32 product."""
    runner = Runner()
    square = runner.put(np.ones((2048, 2048)))
    return 2 * 2048**3 / timed(lambda: runner(product, square, square), 9)[0]


def backward_passes():
    rate, rows, shares = product_rate(), [], []
    for name in UNITS:
        case = gasjax.paper_case(name)
        job, unit, (_, whole, result) = job_of(case), plain.Unit.of(case), default(name)
        paths = job.run(stored, job.fitting())
        policy = job.run(fit_policy, paths)
        ours, _ = timed(functools.partial(job.run, fit_policy, paths), 7)
        sources = job.fitting(), job.fresh(job.paths)
        fitting, fresh = (
            jax.device_get(job.run(plain.regressors, s, policy.lens)) for s in sources
        )
        # Each peer's value is ours plus the mean difference in cash on the same fresh paths.
        cash, found = result.wealth["unhedged"].to_numpy(), {"gasjax, float32": (ours, 0.0)}
        for precision in "float32", "float64":
            seconds, forward, theirs = peers.numpy_backward(unit, fitting, fresh, precision)
            found[f"NumPy, {precision}"] = seconds, np.mean(theirs - cash)
        plain_time = seconds + forward * (theirs.std() / (0.001 * result.value)) ** 2 / job.paths
        if importlib.util.find_spec("pystopt"):
            fitting, fresh = (
                [np.asarray(part, float) for part in job.run(peers.state_variables, source)]
                for source in sources
            )
            few = [part[..., :STOPT_PATHS] for part in fresh]
            stopt, theirs = peers.stopt_backward(unit, fitting, few)
            found["StOpt"] = stopt, np.mean(theirs - cash[:STOPT_PATHS])
        rows += [
            [name, tool, f"{time:.2f}", time / ours, result.value + shortfall]
            for tool, (time, shortfall) in found.items()
        ]
        days, levels, known = policy.continuation.shape
        width = known + policy.martingale.shape[-1]
        work = 2 * days * job.paths * (width * (width + levels) + known * levels)
        tenth = timed(functools.partial(gasjax.value, case, tolerance=0.001), 3)[0]
        shares.append(
            [name, f"{work / ours / rate:.0%}", f"{work / rate:.2f}", f"{whole / seconds:.2f}"]
        )
        shares[-1] += [tenth, plain_time, plain_time / tenth]
    header = "Unit", "Tool", "Backward pass, s", "Over gasjax", "Value of its policy"
    show("backward", "The backward pass", header, rows)
    header = (
        *("Unit", f"Share of {rate / 1e9:.0f} GFLOP/s", "Its products alone at that rate, s"),
        *("Whole valuation over NumPy's float64 pass", "To 0.1%, s", "NumPy to 0.1%, s", "Ratio"),
    )
    show("shares", "Against the machine, and to a standard error of 0.1%", header, shares)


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
    forwards = job.runner(simulate, job.model, job.problem.market, job.fresh(HIGHS_PATHS)).forwards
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
    compiling, (ours, fit) = calibrate().run.seconds["compile"], timed(calibrate, 5)
    data = fit._fit.neighbours.likelihood
    theirs, likelihood = peers.arch_fit(data.target[data.real], data.regressors[data.real])
    answers = fit.diagnostics["spot"]["log_likelihood"], likelihood
    rows.append(["Joint GARCH fit, ten years", "`arch`", compiling, ours, theirs, *answers])
    rows = [
        [*row[:3], *(f"{x:,.2f}" for x in (*row[3:5], row[4] / row[3], *row[5:]))] for row in rows
    ]
    header = "Work", "Peer", "Compile, s", "Warm, s", "Peer, s", "Ratio", "Our answer", "Theirs"
    show("others", "Rolling intrinsic and calibration", header, rows)


def memory():
    found = {
        f"Fast unit, {n:,} evaluation paths": apart.measure("valuation", n) for n in (5000, 10**6)
    }
    found["Slow unit, 30 members and the estimate"] = apart.measure("ensemble")
    bases = default("fast")[1], default("fast")[1], default("slow")[1]
    rows = [
        [name, f"{run['GiB']:.2f}", *run["seconds"].values(), run["seconds"]["run"] / base]
        for (name, run), base in zip(found.items(), bases, strict=True)
    ]
    show("memory", "Memory", ["Work", "Peak, GiB", "Compile, s", "Run, s", "Warm valuations"], rows)


def cache():
    first, second = apart.compile_seconds_of_two_commands()
    header = "First `gasjax demo`, s", "Second, s", "Share"
    show(
        "cache", "Compiling on the command line", header, [[first, second, f"{second / first:.0%}"]]
    )


PARTS = valuations, backward_passes, scaling, others, memory, cache, service.service

if __name__ == "__main__":
    for name in "GASJAX_CACHE", "JAX_COMPILATION_CACHE_DIR":
        os.environ.pop(name, None)
    jax.config.update("jax_compilation_cache_dir", None)
    print(f"{jax.devices()[0].device_kind}, {os.cpu_count()} cores, {platform.platform()}")
    print(f"jax {jax.__version__}, NumPy {np.__version__}, Python {platform.python_version()}\n")
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
