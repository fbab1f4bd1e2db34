import re
import sys
import tomllib

import yaml

import gasjax
from tests.cases import ROOT
from tests.program import run_apart

UNTOUCHED = """
import jax, sys
from jax._src import xla_bridge
settings = dict(jax.config.values)
import gasjax
for name in gasjax.__all__:
    getattr(gasjax, name)
gasjax.intrinsic(gasjax.paper_case())
try:
    gasjax.value(gasjax.paper_case().replace({"market.curve.2007-05": None}))
except gasjax.InputError:
    print(settings == jax.config.values, xla_bridge.backends_are_initialized())
"""
HELP = """
import atexit, sys
atexit.register(lambda: print("jax" in sys.modules, file=sys.stderr))
from gasjax.cli.main import main
main()
"""


def test_imports_intrinsic_and_input_errors_change_no_setting_and_start_no_backend():
    assert run_apart(sys.executable, "-c", UNTOUCHED).out == "True False\n"


def test_help_does_not_even_import_jax():
    ran = run_apart(sys.executable, "-c", HELP, "--help")
    assert ("model-risk" in ran.out, ran.err) == (True, "False\n")


def test_the_public_names():
    """Released names must stay. Add to this list with care."""
    functions = """backtest bid build_curve calibrate fit_policy hedge intrinsic load_book load_case
        make_book mark model_of model_risk operate paper_case parameter parse_case read_curve
        read_history rolling_intrinsic sample_history simulate stress sweep value
        value_function value_many"""
    classes = """Backtest Book BuiltCurve Calibration Case DeviceError GasjaxError Hedge History
        InfeasibleError InputError Intrinsic Mark ModelRisk NumericalError Observed Offers Paths
        Policy PriceModel Prices Result RollingIntrinsic Run RunInfo Scenarios Stress Sweep
        Update Valuation ValueFunction"""
    assert sorted(gasjax.__all__) == (classes + " " + functions).split()


def test_nothing_private_of_a_library_is_imported():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "gasjax").rglob("*.py"))
    assert re.findall(r"(?m)^\s*(?:from|import) \w+\._\w+", sources) == []


def test_every_part_installs_the_same_cuda_and_the_service_can_have_a_gpu():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    used = re.findall(r"jax[-\[]cuda(\d+)", extras["cuda"][0] + (ROOT / "Makefile").read_text())
    assert set(used) == {"13"}
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
    assert "command" not in services["gpu-service"]
    assert "gpu" in str(services["gpu-service"]["deploy"])
