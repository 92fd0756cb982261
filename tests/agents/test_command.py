"""`bandplan-agent` as a process, with the shipped example, on real Mosquitto."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from tests.agents.rig import Peer
from tests.servers import Broker, Process, free_port, need, script, wait_for

ROOT = Path(__file__).parents[2]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def example(directory, port, mqtt="", more=""):
    """The shipped config, but quicker, more patient, and on the test's broker."""
    shutil.copy(ROOT / "config/agent-radio.py", directory)
    text = (ROOT / "config/agent.yaml").read_text().replace("1883", f"{port}{mqtt}")
    text = text.replace("period_s: 5", "period_s: 0.2").replace("timeout_s: 3", "timeout_s: 30")
    (directory / "agent.yaml").write_text(text + more)
    return [script("bandplan-agent"), "--config", directory / "agent.yaml"]


def process(command, directory, **environment):
    return Process(command, directory / "agent.log", env={"PATH": PATH, **environment})


def run(command):
    return subprocess.run(command, capture_output=True, text=True, env={"PATH": PATH}, timeout=90)


def conforms(message, name):
    jsonschema.validate(message, json.loads((ROOT / f"docs/schemas/{name}.json").read_text()))


def test_the_example_follows_the_real_controller_and_all_traffic_fits_the_schemas(broker, tmp_path):
    (tmp_path / "controller.yaml").write_text(
        f"mqtt: {{port: {broker.port}}}\nhttp: {{port: 0}}\nperiod_s: 0.3\nscheme: conservative\n"
        "carrier: {standard: lte, bandwidth_hz: 20e6}\n"
    )
    users = [{"signal_dbm": -80, "floor_dbm": -123, "neighbours": {"market": -81}}]
    library = {"v": 1, "cell": "library", "arrival_rate": 40, "packet_bits": 1e6, "users": users}
    command = [script("bandplan"), "run", "--config", tmp_path / "controller.yaml"]

    def shares_the_band():
        peer.send("cells/library/report", library, retain=False)
        states = peer.heard("state")
        return states and "0" in (states[-1].get("mask") or "")

    with (
        Peer(broker.port) as peer,
        Process(command, tmp_path / "controller.log"),
        process(example(tmp_path, broker.port), tmp_path) as agent,
    ):
        wait_for(lambda: peer.heard("controller"), patience_s=280)
        wait_for(shares_the_band)
        assert agent.stop() == 0
    tuning = json.loads((tmp_path / "agent-radio.state").read_text())
    sent = [json.loads(body) for topic, body in peer.messages if topic.endswith("market/plan")]
    [plan] = {(p["mask"], str(p["prbs"])) for p in sent if p["plan_id"] == tuning["plan_id"]}
    assert plan == (tuning["mask"], str(tuning["prbs"]))
    assert sum(last - first + 1 for first, last in tuning["prbs"]) == 4 * tuning["mask"].count("1")
    report = [r for r in peer.heard("report") if r["cell"] == "market"][-1]
    assert report["arrival_rate"] == pytest.approx(2000, rel=0.05)
    assert (report["packet_bits"], list(report["users"][0]["neighbours"])) == (9600, ["library"])

    seen = set()
    for topic, body in peer.messages:
        kind = topic.rpartition("/")[2]
        name = f"cell-{kind}" if "/cells/" in topic and kind != "report" else kind
        if name not in seen or name != "report":
            conforms(json.loads(body), name)
        seen.add(name)
    assert seen == {"report", "cell-plan", "cell-state", "plan", "controller"}
    conforms(report, "report")
    conforms(tuning, "tuning")
    conforms(json.loads(run([tmp_path / "agent-radio.py", "measure"]).stdout), "measurement")


def test_refusal_reboot_crash_and_restart(mosquitto, tmp_path):
    scheduler = tmp_path / "agent-radio.state"
    agent = process(example(tmp_path, mosquitto.port), tmp_path, STATE_DIRECTORY=str(tmp_path))
    with Peer(mosquitto.port) as peer, agent:
        peer.plan(5, "1100", "market")
        wait_for(lambda: peer.state_is(plan_id=5))
        wait_for((tmp_path / "agent-market.json").exists)

        (tmp_path / "draft").write_text('{"mask": "1111"}')
        (tmp_path / "draft").replace(scheduler)
        wait_for(lambda: any(state["mask"] == "1111" for state in peer.heard("state")))
        wait_for(lambda: peer.state_is(plan_id=5, mask="1100", error=None))

        peer.plan(6, "0011", "market", power_offset_db=9)
        wait_for(lambda: peer.state_is(plan_id=5, mask="1100", refused_plan_id=6))
        assert "the amplifier allows 6 dB" in peer.heard("state")[-1]["error"]

        agent.kill()
        wait_for(lambda: peer.heard("state")[-1] == {"v": 1, "online": False})
        peer.plan(4, "0110", "market")
        agent.start()
        wait_for(lambda: len({report["boot"] for report in peer.heard("report")}) == 2)
        wait_for(lambda: peer.state_is(online=True, plan_id=5))
    assert json.loads(scheduler.read_text())["mask"] == "1100"
    assert "Traceback" not in agent.log


def test_systemd_hears_ready_with_no_broker_then_the_watchdog_then_stopping(tmp_path_factory):
    directory = tmp_path_factory.mktemp("notify")  # short enough for a socket's name
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        manager.bind(str(directory / "socket"))
        manager.settimeout(60)
        environment = {"NOTIFY_SOCKET": str(directory / "socket"), "WATCHDOG_USEC": "400000"}
        with process(
            example(directory, closed.getsockname()[1]), directory, **environment
        ) as agent:
            assert manager.recv(999) == b"READY=1"
            agent.signal(signal.SIGHUP)
            heard = [manager.recv(999) for _ in range(5)]
            assert heard.count(b"WATCHDOG=1") == 4
            assert b"STATUS=no broker; no plan" in heard
            agent.signal(signal.SIGTERM)
            wait_for(lambda: manager.recv(999) == b"STOPPING=1")
            assert agent.popen.wait(60) == 0


def test_tls_with_a_client_certificate_under_the_shipped_acl(tmp_path):
    def certificate(name, subject, *more):
        files = ["-keyout", tmp_path / f"{name}.key", "-out", tmp_path / f"{name}.crt"]
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        command = [need("openssl"), "req", "-x509", *key, *files, "-subj", f"/CN={subject}", *more]
        subprocess.run(command, check=True, capture_output=True)

    signed = ["-CA", tmp_path / "ca.crt", "-CAkey", tmp_path / "ca.key"]
    certificate("ca", "authority", "-addext", "keyUsage=keyCertSign")
    certificate("stranger", "another authority")
    certificate("broker", "broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("cell", "market", *signed)
    certificate("peer", "controller@a", *signed)
    port = free_port()
    config = (
        f"listener {port} 127.0.0.1\nrequire_certificate true\nuse_identity_as_username true\n"
        f"cafile {tmp_path}/ca.crt\ncertfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key\n"
        f"acl_file {ROOT}/deploy/mosquitto/bandplan.acl"
    )
    files = [str(tmp_path / name) for name in ("ca.crt", "peer.crt", "peer.key")]
    tls = ", tls: {ca_file: %s.crt, cert_file: cell.crt, key_file: cell.key}"
    with (
        Broker(tmp_path, config=config, port=port),
        Peer(port, lambda client: client.tls_set(*files)) as peer,
    ):
        peer.plan(1, "1100", "market")
        with process(example(tmp_path, port, tls % "stranger"), tmp_path) as agent:
            wait_for(lambda: "certificate verify failed" in agent.log)
        assert not peer.heard("state")
        with process(example(tmp_path, port, tls % "ca"), tmp_path):
            wait_for(lambda: peer.state_is(plan_id=1) and peer.heard("report"))


def test_check_prints_a_report_and_retunes_nothing(tmp_path):
    done = run([*example(tmp_path, 1883), "--check"])
    assert (done.returncode, json.loads(done.stdout)["packet_bits"]) == (0, 9600)
    assert not (tmp_path / "agent-radio.state").exists()
    (tmp_path / "agent-radio.state").write_text("ruined")
    done = run([*example(tmp_path, 1883), "--check"])
    assert done.returncode == 1
    assert done.stderr.startswith("measure: ./agent-radio.py exited with 1")


def test_a_bad_config_exits_with_2_and_names_the_line(tmp_path):
    done = run([*example(tmp_path, 1883, more="fallback: {after_s: 9, mask: 0000}"), "--check"])
    assert done.returncode == 2
    assert "agent.yaml:14: fallback.mask: holds no block" in done.stderr


def test_a_base_station_loads_no_numerics():
    code = "import sys, agents.cli, agents.process; print({'numpy', 'numba'} & sys.modules.keys())"
    assert run([sys.executable, "-c", code]).stdout == "set()\n"
