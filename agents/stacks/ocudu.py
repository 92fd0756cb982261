"""The `ocudu` driver: a DU of OCUDU (formerly srsRAN Project), through its metrics WebSocket."""

import asyncio
import errno
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

import aiohttp

from agents.radio import Measurement, RadioError, Tuning
from agents.stacks.ocudu_metrics import MOST_MESSAGE_BYTES, OcuduTraffic
from agents.stacks.options import OcuduOptions
from controller.protocol.errors import InputError, printable

_RETRY_S = 0.5
_PING_S = 10.0
_NO_REPORT = "sends no scheduler metrics; set its metrics.layers.enable_sched"


class OcuduRadio:
    """One cell. It listens from the first measurement on, until its event loop ends.

    A measurement waits up to `patience_s` for news. Only the `apply` program can retune the cell.
    """

    def __init__(
        self,
        options: OcuduOptions,
        packet_bits: float,
        patience_s: float,
        apply: Callable[[Tuning], Awaitable[None]] | None = None,
    ) -> None:
        self._options, self._patience_s, self._apply = options, patience_s, apply
        self._traffic = OcuduTraffic(options, packet_bits)
        self._listening: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._trouble = "does not answer; check radio.options.url"

    async def measure(self) -> Measurement:
        if self._listening is None or self._listening.done():
            self._listening = asyncio.create_task(self._keep_listening())
        try:
            async with asyncio.timeout(self._patience_s):
                await self._news.wait()
        except TimeoutError:
            address = urlsplit(self._options.url).netloc.rpartition("@")[2]
            raise RadioError(printable(f"OCUDU at {address}: {self._trouble}")) from None
        self._news.clear()
        return self._traffic.read()

    async def apply(self, tuning: Tuning) -> None:
        if self._apply is None:
            raise RadioError(
                "OCUDU cannot place PRBs while it runs; run the controller with dry_run, "
                "or give a radio.apply program"
            )
        await self._apply(tuning)
        if tuning.prbs:
            self._traffic.usable_prbs = sum(last - first + 1 for first, last in tuning.prbs)
        elif prbs := self._options.prbs:
            self._traffic.usable_prbs = prbs * tuning.mask.count("1") / len(tuning.mask)

    async def _keep_listening(self) -> None:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_PING_S)) as session:
            while True:
                try:
                    await self._listen(session)
                    self._trouble = "closed the connection; check that it still runs"
                except (aiohttp.ClientError, OSError, ValueError) as error:
                    # The error's own text may hold the whole address, password and all.
                    number = getattr(error, "errno", None)
                    cause = errno.errorcode.get(number or 0, type(error).__name__)
                    self._trouble = (
                        f"cannot connect ({cause}); "
                        "check radio.options.url, and set its remote_control.enabled"
                    )
                await asyncio.sleep(_RETRY_S)

    async def _listen(self, session: aiohttp.ClientSession) -> None:
        async with session.ws_connect(
            self._options.url, heartbeat=_PING_S, max_msg_size=MOST_MESSAGE_BYTES
        ) as socket:
            self._traffic.connect()
            self._trouble = _NO_REPORT
            await socket.send_json({"cmd": "metrics_subscribe"})
            async for message in socket:
                if message.type is aiohttp.WSMsgType.TEXT:
                    self._take(message.data)

    def _take(self, text: str) -> None:
        try:
            if self._traffic.take(text):
                self._trouble = "has gone silent; keep its du_report_period below radio.timeout_s"
                self._news.set()
        except InputError as error:
            self._trouble = f"sent a message that this driver cannot read: {error}"
        except RadioError as error:
            self._trouble = str(error)
