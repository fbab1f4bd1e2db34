import os
from pathlib import Path

import pytest


def pytest_configure(config):
    """All processes of a run share one folder of compiled programs, which goes with the run."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        # On a core of its own, a worker's threads do not fight those of the others.
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[int(worker[2:]) % len(cores)]])
        # Most of the time goes into compiling. `make studies` keeps the usual optimisation.
        os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        import tempfile

        folder = tempfile.TemporaryDirectory(prefix="gasjax-programs-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    os.environ["GASJAX_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"]
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"
    os.environ.pop("GASJAX_TOKEN", None)


@pytest.fixture(scope="session")
def market_data():
    if not os.environ.get("GASJAX_MARKET_DATA"):
        pytest.skip("needs real prices: set GASJAX_MARKET_DATA, as docs/development.md says")
    return Path(os.environ["GASJAX_MARKET_DATA"])


@pytest.fixture(scope="session")
def real_history(market_data):
    from bench.data import real_history

    return real_history(market_data, early_curves=False)


@pytest.fixture(scope="session")
def long_history(market_data):
    """With the whole curves of 1997 to 2006 too."""
    from bench.data import real_history

    return real_history(market_data)


@pytest.fixture(scope="session")
def ttf_history(market_data):
    from bench.data import ttf_history

    return ttf_history(market_data)


@pytest.fixture(scope="session")
def sample_history():
    import gasjax
    from tests.cases import SAMPLE

    return gasjax.sample_history(*SAMPLE)


@pytest.fixture(scope="session")
def sample_file(sample_history, tmp_path_factory):
    from gasjax.studies.sample import as_csv

    path = tmp_path_factory.mktemp("sample") / "history.csv"
    path.write_text(as_csv(sample_history), encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def small_value():
    import gasjax
    from tests.cases import small

    return gasjax.value(small())
