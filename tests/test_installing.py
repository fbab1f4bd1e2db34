"""Installs into empty environments, outside the checkout. They need the package index."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import httpx
import pytest
import yaml

import gasjax
from tests.cases import ROOT, small
from tests.program import started, wait_for

pytestmark = pytest.mark.study
SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]


def empty_environment(folder):
    """The variables of a shell in a new virtual environment."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    kept = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    return kept | {"PATH": f"{folder / 'bin'}{os.pathsep}{kept['PATH']}"}


def shell(command, folder, environment):
    ran = subprocess.run(
        command, shell=True, cwd=folder, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


def test_the_first_steps_from_a_git_url_and_from_a_wheel(tmp_path):
    environment = empty_environment(tmp_path / "venv")
    shell(f"git clone {ROOT} clone && {sys.executable} -m build -w -o . clone", tmp_path, None)
    for source in f"git+{ROOT.as_uri()}", "gasjax-*.whl":
        shell(f"pip uninstall -y gasjax && pip install {source}", tmp_path, environment)
        result = json.loads(shell("gasjax demo --json", tmp_path, environment))
        assert result["intrinsic"] == pytest.approx(223.8)
        assert result["value"] == pytest.approx(608, rel=0.01)
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        shell("gasjax init && gasjax value case.toml --report lease.html", folder, environment)
        assert "What the value is made of" in (folder / "lease.html").read_text("utf-8")


def test_a_valuation_on_the_lowest_versions_that_are_allowed(tmp_path):
    environment = empty_environment(tmp_path / "venv")
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = " ".join(each.replace(">=", "==") for each in needed)
    shutil.copytree(ROOT, tmp_path / "clone", ignore=shutil.ignore_patterns(".*", "build"))
    shell(f"pip install {lowest} ./clone", tmp_path, environment)
    case = ROOT / "examples" / "traded.toml"
    result = json.loads(shell(f"gasjax value {case} --json --report a.html", tmp_path, environment))
    ours = gasjax.value(gasjax.load_case(case))
    assert abs(result["value"] - ours.value) < ours.standard_error
    closed = "from gasjax.market.hubs import *; print(henry().holidays.tolist())"
    assert shell(f'python -c "{closed}"', tmp_path, environment) == shell(
        f'{sys.executable} -c "{closed}"', tmp_path, None
    )


@pytest.mark.parametrize("service", ["worker", "gpu-worker"])
def test_the_images_commands(service, tmp_path):
    """As Docker would run them, but on loopback and under this user.

    The CUDA image takes some 5 GiB, and falls back on the CPU where there is no GPU.
    """
    text = (ROOT / "docker" / "Dockerfile").read_text()
    steps = {
        word: re.findall(rf"^{word} (.*)", text, re.M) for word in re.findall("^[A-Z]+", text, re.M)
    }
    assert steps["USER"] == ["gasjax"]
    source, environment = tmp_path / "src", empty_environment(tmp_path / "venv")
    shutil.copytree(ROOT / steps["COPY"][1].split()[0], source / "gasjax")
    for name in steps["COPY"][0].split()[:-1]:
        shutil.copy(ROOT / name, source)
    environment |= dict(pair.split("=") for pair in [*steps["ARG"], *steps["ENV"][0].split()])
    environment |= SERVICES[service].get("build", {}).get("args", {})
    shell(steps["RUN"][0], source, environment)
    assert ("jax-cuda" in shell("pip list", source, environment)) == (service == "gpu-worker")

    port, health = free_port(), steps["HEALTHCHECK"][0].split(" CMD ")[1]
    environment |= {"GASJAX_HOST": "127.0.0.1", "GASJAX_PORT": port, "GASJAX_TOKEN": "secret"}
    environment["GASJAX_CACHE"] = os.environ["GASJAX_CACHE"]
    inside = {"cwd": tmp_path, "env": environment}
    assert subprocess.call(health, shell=True, stderr=subprocess.DEVNULL, **inside) != 0
    with started(*json.loads(steps["CMD"][0]), **inside):
        wait_for(
            lambda: subprocess.call(health, shell=True, stderr=subprocess.DEVNULL, **inside) == 0
        )
        answer = httpx.post(
            f"http://127.0.0.1:{port}/v1/value",
            json=small().to_dict(),
            headers={"Authorization": "Bearer secret"},
            timeout=600,
        )
        assert answer.json()["intrinsic"] == pytest.approx(27.8)

    port = free_port()
    scheduler, worker = (
        shlex.split(
            re.sub(r"0\.0\.0\.0|scheduler(?=:)", "127.0.0.1", SERVICES[name]["command"]).replace(
                "8786", port
            )
        )
        for name in ("scheduler", service)
    )
    small().save(tmp_path / "case.toml")
    local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-nanny"
    with started(*scheduler, **inside), started(*worker, *local, **inside):
        shell(
            f"gasjax batch case.toml --out out --scheduler tcp://127.0.0.1:{port}",
            tmp_path,
            environment,
        )
    batched = json.loads((tmp_path / "out" / "case.json").read_text())
    assert batched["value"] == answer.json()["value"] > batched["intrinsic"]
    shutil.rmtree(tmp_path / "venv")
