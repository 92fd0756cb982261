"""The HTTP routes, and `bandplan status` on top of them."""

import gzip
import json
import os
import socket
import subprocess
from pathlib import Path

import pytest

from controller.model.carrier import Carrier
from controller.protocol.errors import InputError
from controller.protocol.parse import parse
from controller.protocol.status import Status, local_url
from controller.service.web.server import WebServer
from tests.servers import need, script
from tests.web.scenes import MARKUP, cell, city, fetch


def status_command(*arguments, **environment):
    command = [script("bandplan"), "status", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_healthz_fails_while_the_loop_stalls(served):
    url = served.server.url + "healthz"
    served.period(cell("a"))
    served.now_s += 20
    assert fetch(url)[0] == 200
    served.now_s += 1
    assert fetch(url)[0] == 503
    assert served.samples()["bandplan_loop_stalled"] == 1
    assert served.monitor.status().problems[0].kind == "loop_stalled"
    served.period(cell("a"))
    assert fetch(url)[0] == 200


@pytest.mark.parametrize("path", ["", "metrics", "healthz", "api/v1/status", "static/live.js"])
def test_every_route_is_read_only(served, path):
    methods = ("GET", "HEAD", "POST", "PUT", "DELETE")
    assert [fetch(served.server.url + path, m)[0] for m in methods] == [200, 200, 405, 405, 405]


def test_the_page_may_load_nothing_from_elsewhere(served):
    assert "default-src 'self'" in fetch(served.server.url)[1]["Content-Security-Policy"]
    assert fetch(served.server.url + "static/none.js")[0] == 404


def test_metrics_keep_prometheus_conventions(served):
    served.period(cell("a:1.b"))
    _, headers, body = fetch(served.server.url + "metrics")
    assert headers["Content-Type"].startswith("text/plain; version=0.0.4")
    lint = subprocess.run([need("promtool"), "check", "metrics"], input=body, capture_output=True)
    assert lint.returncode == 0, lint.stderr


def test_a_large_answer_is_compressed_for_those_who_ask(served):
    served.configure(Carrier(20e6, 100))
    served.period(*city(1000, 100))
    url = served.server.url + "api/v1/status"
    plain, packed = fetch(url)[2], fetch(url, headers={"Accept-Encoding": "gzip"})[2]
    assert gzip.decompress(packed) == plain
    assert len(packed) < len(plain) / 5


def test_a_client_that_speaks_no_http_leaves_no_traceback(served, caplog):
    with socket.create_connection(("127.0.0.1", served.server.port)) as client:
        client.sendall(b"hello there\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert caplog.text == ""


async def test_a_busy_port_is_a_clear_error(served):
    with pytest.raises(InputError, match=rf"port {served.server.port} \(Address already in use"):
        await WebServer(served.monitor).start("127.0.0.1", served.server.port)


def test_addresses_to_listen_on_become_addresses_to_ask():
    assert local_url("0.0.0.0", 80) == "http://127.0.0.1:80/"
    assert local_url("::", 80) == "http://[::1]:80/"


def test_status_shows_each_cell(served, tmp_path):
    served.period(
        cell("a", "1110", load=0.62),
        cell("b", confirmation="refused", error=MARKUP),
        cell("c", silent=True, report_age_s=600, pinned=True),
        reason="Traffic at a rose.",
        bottleneck_cells=("a",),
    )
    config = tmp_path / "controller.yaml"
    config.write_text(f"http: {{port: {served.server.port}}}\n")
    result = status_command("--config", config)
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert (result.returncode, lines[0]) == (0, "WARNING: No reports from c.")
    assert "a 1.5 s 62% 75% 25 ms 20 ms confirmed" in lines
    assert "c 10 min 50% 50% 25 ms - confirmed, SILENT, pinned" in lines
    assert "Headroom 1.5 times the present traffic, limited by a (uncalibrated)" in lines
    assert "Traffic at a rose." in result.stdout
    assert "REFUSED, <img src=x id=planted><b>bold</b> [red]&amp; \\x1b[2J" in result.stdout


def test_status_as_json_is_the_route_and_needs_no_proxy(served):
    served.period(cell("a"))
    address = f"127.0.0.1:{served.server.port}"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        proxy = local_url(*deaf.getsockname())
        result = status_command("--url", address, "--json", http_proxy=proxy, no_proxy="")
    assert json.loads(result.stdout) == json.loads(fetch(served.server.url + "api/v1/status")[2])


def test_status_says_when_nobody_answers():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = local_url(*deaf.getsockname())
        result = status_command("--url", url)
    assert result.returncode == 1
    assert result.stderr.startswith(f"no controller answers at {url} (Connection refused)")


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://[", "127.0.0.1:port", "http://"])
def test_status_refuses_what_is_no_address(url):
    result = status_command("--url", url)
    assert (result.returncode, result.stderr[:7]) == (2, "--url: ")


def test_the_first_releases_status_still_opens():
    sample = Path(__file__).parents[1] / "compat/samples/status-v1.json"
    status = parse(Status, sample.read_bytes())
    assert json.loads(sample.read_bytes()).keys() <= Status.model_fields.keys()
    assert (status.cells[1].confirmation, status.plan.headroom) == ("refused", 1.5)
