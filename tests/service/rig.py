"""A controller, agents and plain MQTT clients, as real processes around one broker."""

import contextlib
import json
import signal
import sys
import threading
import urllib.error
import urllib.request
from pathlib import Path

import paho.mqtt.client as paho
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.servers import Process, free_port, script, wait_for

BLOCKS = 20
PERIOD_S = 0.2
REPOSITORY = Path(__file__).resolve().parents[2]
COMPILE_S = 280  # the first controller of a fresh install compiles the solver


def traffic(cell, rate, others="ab"):
    """A cell that serves 100 packets/s on all of the band, and next to none beside the others."""
    rows = [{"with": [], "bps_hz": 5}, {"with": [c for c in others if c != cell], "bps_hz": 0.05}]
    return {"arrival_rate": rate, "packet_bits": 1e6, "efficiency": rows}


def report(cell, rate, others="ab", **more):
    return {"v": 1, "cell": cell, **traffic(cell, rate, others), **more}


def overlap(one, other):
    return sum(a == b == "1" for a, b in zip(one, other, strict=True))


def replace_file(path, text):
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)


def merged(base, changes):
    both = {k for k in base.keys() & changes.keys() if isinstance(changes[k], dict)}
    return {**base, **changes, **{key: merged(base[key], changes[key]) for key in both}}


class Client:
    """Paho alone, with none of our code. It hears everything under a prefix."""

    def __init__(self, port, prefix="bandplan", login=None, ca_file=None, listen=True):
        self.prefix, self.heard, self._reports = prefix, [], {}
        self._closed, listening = threading.Event(), threading.Event()
        self._paho = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if ca_file:
            client.tls_set(str(ca_file))
        client.reconnect_delay_set(0.05, 0.2)
        client.on_connect = lambda *_: client.subscribe(f"{prefix}/#" if listen else "nothing")
        client.on_subscribe = lambda *_: listening.set()
        client.on_message = self._on_message
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(listening.is_set)
        self._repeater = threading.Thread(target=self._repeat)
        self._repeater.start()

    def _on_message(self, _client, _data, message):
        self.heard.append((message.topic.removeprefix(f"{self.prefix}/"), message.payload))

    def _repeat(self):
        while not self._closed.wait(PERIOD_S / 2):
            for cell, body in list(self._reports.items()):
                self._paho.publish(f"{self.prefix}/cells/{cell}/report", json.dumps(body))

    def keep_reporting(self, others="ab", **rates):
        """Report these rates from now on. A rate of None stops that cell."""
        reports = {**self._reports, **{c: report(c, rate, others) for c, rate in rates.items()}}
        self._reports = {c: r for c, r in reports.items() if r["arrival_rate"] is not None}

    def send(self, topic, body, *, retain=False, wait=True):
        payload = body if isinstance(body, bytes | str) else json.dumps(body)
        sent = self._paho.publish(f"{self.prefix}/{topic}", payload, qos=1, retain=retain)
        if wait:
            wait_for(sent.is_published)

    def all(self, topic):
        return [json.loads(body) if body else {} for t, body in list(self.heard) if t == topic]

    def last(self, topic):
        """The topic's last message; empty if there is none."""
        body = next((body for t, body in self.heard[::-1] if t == topic), None)
        return json.loads(body) if body else {}

    def mask(self, cell):
        return self.last(f"cells/{cell}/plan").get("mask", "")

    def blocks(self, cell):
        return self.mask(cell).count("1")

    def retained(self):
        """What a new subscriber is given, by topic."""
        with contextlib.closing(Client(self._paho.port, self.prefix)) as fresh:
            fresh.send("end", {"end": True})
            wait_for(lambda: fresh.last("end"))
            return {topic: json.loads(body) for topic, body in fresh.heard if body}

    def close(self):
        self._closed.set()
        self._repeater.join()
        self._paho.disconnect()
        self._paho.loop_stop()


class Controller(Process):
    """`bandplan run`. With `faulty`, the test can break its solver and its clock."""

    def __init__(self, directory, port, config, faulty=False, program=None, **options):
        self.directory, self.path = directory, directory / "controller.yaml"
        usual = {
            "mqtt": {"port": port, "keepalive_s": 2},
            "http": {"port": free_port()},
            "log": {"format": "json"},
            "period_s": PERIOD_S,
            "scheme": "conservative",
            "carrier": {"blocks": BLOCKS},
            "control": {"smoothing": False, "silent_after_s": 120},
        }
        self.config, self._starts = merged(usual, config), 0
        replace_file(self.path, yaml.safe_dump(self.config))
        program = program or [script("bandplan")]
        if faulty:
            program = [sys.executable, Path(__file__).with_name("faulty.py"), directory]
        super().__init__([*program, "run", "--config", self.path], directory / "log", **options)

    def ready(self):
        def said_so():
            assert self.running, self.log
            return len(self.events("ready")) == len(self.events("starting")) == self._starts

        wait_for(said_so, COMPILE_S)
        return self

    def start(self):
        self._starts += 1
        return super().start()

    def events(self, text=""):
        """Log lines whose event holds `text`. Anything but JSON in the log fails the test."""
        lines = [json.loads(line) for line in self.log.split("\n")[:-1]]
        return [line for line in lines if text in line["event"]]

    def periods(self):
        return [line for line in self.events() if "action" in line]

    def let_periods_pass(self, count=3):
        done = self.metric("period_duration_seconds_count")
        wait_for(lambda: self.metric("period_duration_seconds_count") >= done + count)

    def rewrite(self, text=None):
        replace_file(self.path, text or yaml.safe_dump(self.config))
        self.signal(signal.SIGHUP)

    def reload(self, text=None, **changes):
        """Rewrite the config, send SIGHUP, and return the log's verdict."""
        config, before = merged(self.config, changes), len(self.events("reload"))
        self.rewrite(text or yaml.safe_dump(config))
        verdict = wait_for(lambda: self.events("reload")[before:])[0]
        if verdict["event"] == "reloaded":
            self.config = config
        return verdict

    def fault(self, name, value="on"):
        path = self.directory / name
        path.unlink() if value is None else replace_file(path, str(value))

    def get(self, route):
        url = f"http://127.0.0.1:{self.config['http']['port']}{route}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(url, timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if sample.name == f"bandplan_{name}" and sample.labels == labels:
                    return sample.value
        return None

    def status(self):
        return json.loads(self.get("/api/v1/status")[1])

    def cell(self, cell):
        return next((row for row in self.status()["cells"] if row["cell"] == cell), {})

    def problems(self):
        return {problem["kind"] for problem in self.status()["problems"]}

    def memory_bytes(self, kind="VmRSS"):
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        return int(status.split(f"{kind}:")[1].split()[0]) * 1024


class Cell(Process):
    """`bandplan-agent`, with files for a radio."""

    def __init__(self, directory, port, cell, rate, config):
        self.directory, self.cell = directory, cell
        apply = 'test -e refuse && { echo "no such range" >&2; exit 1; }; cat >> applied'
        usual = {
            "cell": cell,
            "mqtt": {"port": port, "keepalive_s": 2},
            "period_s": PERIOD_S,
            "radio": {"measure": ["cat", "measured"], "apply": ["sh", "-c", apply]},
        }
        (directory / "agent.yaml").write_text(yaml.safe_dump(merged(usual, config)))
        (directory / "applied").touch()
        self.offer(rate)
        command = [script("bandplan-agent"), "--config", directory / "agent.yaml"]
        super().__init__(command, directory / "log")

    def offer(self, rate, **more):
        replace_file(self.directory / "measured", json.dumps({**traffic(self.cell, rate), **more}))

    def refuse(self, refusing=True):
        path = self.directory / "refuse"
        path.touch() if refusing else path.unlink()

    @property
    def applied(self):
        """Every tuning that the radio took, in order."""
        lines = (self.directory / "applied").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines]

    @property
    def mask(self):
        return applied[-1]["mask"] if (applied := self.applied) else ""

    @property
    def blocks(self):
        return self.mask.count("1")


class Rig(contextlib.ExitStack):
    """Starts things on one broker, and ends them all."""

    def __init__(self, directory, broker):
        super().__init__()
        self.directory, self.broker, self.controllers = directory, broker, []

    def room(self, name):
        (self.directory / name).mkdir()
        return self.directory / name

    def client(self, port=None, **options):
        return self.enter_context(contextlib.closing(Client(port or self.broker.port, **options)))

    def controller(self, *, faulty=False, options=None, **config):
        room = self.room(f"controller-{len(self.controllers)}")
        made = Controller(room, self.broker.port, config, faulty, **(options or {}))
        self.controllers.append(made)
        return self.enter_context(made)

    def cell(self, cell, rate, **config):
        return self.enter_context(Cell(self.room(cell), self.broker.port, cell, rate, config))

    def network(self, agent=None, **config):
        """A controller, and cells a and b that have confirmed a split in a's favour."""
        controller = self.controller(**config)
        a, b = self.cell("a", 50, **(agent or {})), self.cell("b", 10, **(agent or {}))
        controller.ready()
        settle(controller, a, b)
        return controller, a, b


def settle(controller, larger, smaller):
    """Wait until two radios have confirmed masks that are apart, the first with more blocks."""

    def settled():
        rows = {row["cell"]: row for row in controller.status()["cells"]}
        confirmed = all(
            (row := rows.get(cell.cell))
            and (row["confirmation"], row["mask"], row["silent"]) == ("confirmed", cell.mask, False)
            for cell in (larger, smaller)
        )
        return (
            confirmed and larger.blocks > smaller.blocks and not overlap(larger.mask, smaller.mask)
        )

    wait_for(settled)
