import http.server
import threading

import pytest

from tests.program import run

PRICES = b"Date,Spot\n2015-01-05,3.22\n2015-01-06,2.98\n"


class Publisher(http.server.BaseHTTPRequestHandler):
    released = threading.Event()

    def do_GET(self):
        if self.path == "/slow":
            self.released.wait(30)
            return
        body = b"<html>Down for maintenance</html>" if self.path == "/page" else PRICES
        self.send_response(404 if self.path == "/gone" else 200)
        self.send_header("Content-Length", len(body) + 100 * (self.path == "/cut"))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        Publisher.released.set()
        server.shutdown()


def test_a_download_is_saved_as_it_came(address, tmp_path):
    ran = run("fetch", "--url", f"{address}/prices", "--out", tmp_path / "eia", "--json")
    assert ran.json["series"][0]["rows"] == 2
    assert (tmp_path / "eia").read_bytes() == PRICES


@pytest.mark.parametrize(
    ("path", "cause"),
    [("gone", "404"), ("cut", "closed early"), ("page", "not a table"), ("slow", "timed out")],
)
def test_a_failed_download_keeps_the_old_file(address, tmp_path, path, cause):
    (old := tmp_path / "eia").write_text("old")
    ran = run("fetch", "--url", f"{address}/{path}", "--out", old, "--timeout", 1)
    assert (ran.status, cause in ran.err) == (2, True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
