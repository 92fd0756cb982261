"""What SCOPE and OCUDU write, field for field as their source does. Neither is a radio."""

import asyncio
import json
from datetime import datetime, timedelta

from aiohttp import web

from tests.servers import free_port

SCOPE_COLUMNS = (
    "Timestamp,num_ues,IMSI,RNTI,,slicing_enabled,slice_id,slice_prb,power_multiplier,"
    "scheduling_policy,,dl_mcs,dl_n_samples,dl_buffer [bytes],tx_brate downlink [Mbps],"
    "tx_pkts downlink,tx_errors downlink (%),dl_cqi,,ul_mcs,ul_n_samples,ul_buffer [bytes],"
    "rx_brate uplink [Mbps],rx_pkts uplink,rx_errors uplink (%),ul_rssi,ul_sinr,phr,,"
    "sum_requested_prbs,sum_granted_prbs,,dl_pmi,dl_ri,ul_n,ul_turbo_iters"
)


class Scope:
    """A `scope_config` folder of a 50-PRB cell, on a clock of its own."""

    def __init__(self, directory):
        self.directory, self.at_ms = directory, 1_700_000_000_000
        (directory / "metrics/csv").mkdir(parents=True)
        (directory / "slicing").mkdir()
        (directory / "scope_cfg.txt").write_text(
            "force_dl_modulation::0\nnetwork_slicing_enabled::1\n"
        )
        self.mask_file = directory / "slicing/slice_allocation_mask_tenant_0.txt"
        self.mask_file.write_text("1" * 25 + "\n")

    def file(self, user):
        return self.directory / f"metrics/csv/10101234560{user:02}_metrics.csv"

    def line(self, user, mbps=0, buffer=0, granted=0, rnti=None, tenant=0, prbs=50, sliced=1):
        given = {
            "": "",
            "Timestamp": self.at_ms,
            "IMSI": 1010123456000 + user,
            "RNTI": rnti or 70 + user,
            "slicing_enabled": sliced,
            "slice_id": tenant,
            "slice_prb": prbs,
            "dl_buffer [bytes]": buffer,
            "tx_brate downlink [Mbps]": f"{mbps:g}",
            "sum_granted_prbs": granted,
        }
        return ",".join(str(given.get(name, 7)) for name in SCOPE_COLUMNS.split(",")) + "\n"

    def append(self, user, text):
        header = "" if self.file(user).exists() else SCOPE_COLUMNS + "\n"
        with self.file(user).open("a") as file:
            file.write(header + text)

    def run(self, periods, users):
        """So many rows of 250 ms for each user."""
        for _ in range(periods):
            self.at_ms += 250
            for user, fields in users.items():
                self.append(user, self.line(user, **fields))


class Ocudu:
    """The remote control server, on loopback. It sends what a test tells it to."""

    def __init__(self, json_enabled=True):
        self.port, self.subscribers = free_port(), []
        self.at = datetime(2026, 3, 2, 8)
        self._json_enabled, self._sockets = json_enabled, []

    @property
    def url(self):
        return f"ws://127.0.0.1:{self.port}"

    async def __aenter__(self):
        app = web.Application()
        app.router.add_get("/", self._serve)
        self._runner = web.AppRunner(app)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        return self

    async def __aexit__(self, *_):
        """As a crash does: no closing handshake."""
        for transport in self._sockets:
            transport.abort()
        self._sockets, self.subscribers = [], []
        await self._runner.cleanup()

    async def _serve(self, request):
        socket = web.WebSocketResponse(compress=False)
        await socket.prepare(request)
        self._sockets.append(request.transport)
        async for message in socket:
            command = message.json()["cmd"]
            known = self._json_enabled and command == "metrics_subscribe"
            error = {} if known else {"error": f"Unknown command type: {command}"}
            await socket.send_str(self.text(cmd=command, **error))
            self.subscribers += [socket] * known
        return socket

    def text(self, **fields):
        return json.dumps({**fields, "timestamp": self.at.isoformat(timespec="milliseconds")})

    async def send(self, text):
        for socket in self.subscribers:
            await socket.send_str(text)

    async def bearer(self, ue, sdus, size=1000, dropped=0):
        counts = {"num_sdus": sdus, "num_sdu_bytes": sdus * size}
        tx = {**counts, "num_dropped_sdus": dropped, "num_discarded_sdus": 0}
        metrics = {"du_id": 0, "ue_id": ue, "drb_id": 1, "tx": tx, "rx": counts}
        await self.send(self.text(rlc_metrics=metrics))

    async def period(self, *cells):
        self.at += timedelta(seconds=1)
        await self.send(self.text(du={"du_high": {"mac": {"dl": [{"pci": 1}]}}}))
        await self.send(self.text(cells=cells))
        await asyncio.sleep(0)


def ocudu_cell(users=None, pci=1, used=None):
    """`users` gives each one's bits a second and buffer, by its index."""
    cell = {"cell_metrics": {"pci": pci, "error_indication_count": 0, "late_dl_harqs": 0}}
    if used:
        cell["cell_metrics"]["pdsch_prbs_used_per_tdd_slot_idx"] = used
    if users:
        cell["ue_list"] = [
            {"ue": ue, "pci": pci, "rnti": 17921 + ue, "cqi": -1, "dl_brate": bps, "dl_bs": buffer}
            for ue, (bps, buffer) in users.items()
        ]
    return cell
