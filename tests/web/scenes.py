"""A monitor and its server with no daemon behind them, for states that are hard to bring about."""

import asyncio
import random
import threading
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from controller.control.decision import CellView, Decision
from controller.model.carrier import Carrier
from controller.protocol.plan import CellForecast, Plan
from controller.protocol.report import Position, Report
from controller.service.web.monitor import Monitor
from controller.service.web.server import WebServer

MARKUP = "<img src=x id=planted><b>bold</b> [red]&amp; \x1b[2J"


def cell(name, mask="1100", *, load=0.5, rate=10.0, delay_s=0.02, position=None, **changes):
    report = Report(
        cell=name,
        arrival_rate=rate,
        packet_bits=1e6,
        efficiency=[{"with": [], "bps_hz": 2}],
        delay_s=delay_s,
        position=position,
    )
    served = load is not None and load < 1
    forecast = CellForecast(share=0.5, load=load, delay_s=0.025 if served else None)
    usual = {"report": report, "report_age_s": 1.5, "silent": False, "offline": False}
    usual |= {"pinned": False, "demand": rate, "mask": mask, "power_offset_db": 0.0}
    usual |= {"radio_mask": mask, "confirmation": "confirmed", "error": None, "forecast": forecast}
    return name, CellView(**usual | changes)


def decision(*views, action="replanned", reason="Because.", retuned=(), solves=True, **changes):
    usual = {"plan_id": 7, "scheme": "conservative", "status": "feasible", "delay_s": 0.025}
    usual |= {"lower_bound_s": 0.02, "headroom": 1.5, "solve_s": 0.004, "patterns": ()}
    plan = Plan(**usual | changes)
    return Decision(
        action=action,
        reason=reason,
        plan=plan,
        plan_is_new=True,
        commands={},
        to_send=(),
        retuned=retuned,
        removed=(),
        cells=dict(views),
        solved=plan if solves else None,
        delay_s=plan.delay_s,
        switch_delay_s=0.5,
    )


def city(count, blocks):
    chance = random.Random(count)
    return [
        cell(
            f"site-{k}",
            "".join(chance.choices("01", k=blocks - 1)) + "1",
            load=chance.uniform(0.05, 0.85),
            position=Position(lat=chance.gauss(37.77, 0.01), lon=chance.gauss(-122.42, 0.015)),
        )
        for k in range(count)
    ]


class Scene:
    """A connected controller on a clock that only the test moves."""

    def __init__(self):
        self.now_s = 1000.0
        self.monitor = Monitor(lambda: self.now_s)
        self.configure()
        self.monitor.broker(True)

    def configure(self, carrier=None, dry_run=False):
        carrier = carrier or Carrier(20e6, 4)
        self.monitor.configured(
            period_s=5, scheme="conservative", carrier=carrier, dry_run=dry_run, stall_s=20
        )

    def period(self, *cells, overrun=False, **changes):
        self.now_s += 5
        self.monitor.decided(decision(*cells, **changes))
        self.monitor.period_ended(0.01, overrun)

    def samples(self):
        return samples(self.monitor.metrics.exposition(self.monitor.status()).decode())


class ServedScene(Scene):
    """A scene behind a real server, whose loop has a thread of its own."""

    def __enter__(self):
        self.server = WebServer(self.monitor)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def start(self):
        self._run(self.server.start("127.0.0.1", self.server.port))

    def stop(self):
        self._run(self.server.stop())

    def period(self, *cells, **changes):
        async def on_the_loop():
            Scene.period(self, *cells, **changes)

        self._run(on_the_loop())

    def _run(self, work):
        asyncio.run_coroutine_threadsafe(work, self._loop).result()


def samples(text):
    """Each sample's value, by its name followed by its label values."""
    return {
        " ".join([sample.name, *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def fetch(url, method="GET", headers=None):
    """The status, headers and body, whatever the status."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(url, method=method, headers=headers or {})
    try:
        response = direct.open(request, timeout=30)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return response.status, response.headers, response.read()
