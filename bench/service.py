"""The server's memory over 200 mixed requests from 8 clients."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.table import show

REQUESTS, CLIENTS, EVERY = 200, 8, 40


def service():
    from bench.server import resident, serving
    from gasjax.service.examples import examples

    def request(number):
        case = examples()["case"]
        case["numerics"]["seed"], case["market"]["rate"] = number, number / 10_000
        path, body, status = [
            ("value", case, 200),
            ("intrinsic", case, 200),
            ("value?upper_bound=true", case, 200),
            ("intrinsic?rolling=true", case, 200),
            ("value", case | {"storage": {}}, 422),
        ][number % 5]
        if number % 20 == 19:
            path, body, status = "jobs/calibrate", examples()["calibrate"], 202
        answer = client.post(f"/v1/{path}", json=body)
        assert answer.status_code == status, answer.text

    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder, "jobs.sqlite")) as (process, client),
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        sizes = []
        for first in range(0, REQUESTS, EVERY):
            list(pool.map(request, range(first, first + EVERY)))
            while any(
                job["status"] in ("queued", "running") for job in client.get("/v1/jobs").json()
            ):
                time.sleep(0.2)
            sizes.append(f"{resident(process) / 2**20:,.0f}")
    header = ["Requests so far", *range(EVERY, REQUESTS + 1, EVERY)]
    show("service", "The service's memory", header, [["Resident, MiB", *sizes]])
