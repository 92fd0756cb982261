"""The read-only HTTP server: `/`, the status route, `/metrics` and `/healthz`.

Large answers are made on one thread of their own, one at a time, so that no number of readers can
hold up the control loop or take the solver's thread.
"""

import asyncio
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web
from aiohttp.http import HttpProcessingError

from controller.protocol.errors import InputError, shown
from controller.protocol.status import ROUTE, Status, local_url
from controller.service.web import metrics
from controller.service.web.monitor import Monitor

_Handler = Callable[[web.Request], Awaitable[web.Response]]

_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "Server": "bandplan",
    "X-Content-Type-Options": "nosniff",
}
_COMPRESS_FROM_BYTES = 64 << 10
_SHUTDOWN_S = 1.0


class WebServer:
    """Serves one monitor, from `start` until `stop`."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._runner: web.AppRunner | None = None
        self.port = 0
        self.url = ""

    async def start(self, host: str, port: int) -> None:
        """Port 0 takes a free one. Raises `InputError` if the address cannot be had."""
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="http")
        self._turn = asyncio.Lock()
        log = logging.getLogger(__name__)
        log.addFilter(_is_our_fault)
        self._runner = web.AppRunner(
            self._app(),
            access_log=None,
            logger=log,
            handler_cancellation=True,
            shutdown_timeout=_SHUTDOWN_S,
        )
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, host, port).start()
        except (OSError, UnicodeError) as error:
            await self.stop()
            raise InputError(
                f"http: cannot listen on {shown(host)}, port {port} ({_cause(error)}); "
                "stop what listens there, or set another http.host or http.port"
            ) from None
        address, self.port = self._runner.addresses[0][:2]
        self.url = local_url(address, self.port)

    async def stop(self) -> None:
        if self._runner is not None:
            runner, self._runner = self._runner, None
            await runner.cleanup()
            self._writer.shutdown(wait=False, cancel_futures=True)

    def _app(self) -> web.Application:
        app = web.Application()
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/healthz", self._healthz)
        exposition = self._monitor.metrics.exposition
        app.router.add_get("/metrics", self._rendering(exposition, metrics.CONTENT_TYPE))
        app.router.add_get(ROUTE, self._rendering(_as_json, "application/json"))
        for file in files(__package__).joinpath("static").iterdir():
            if kind := _CONTENT_TYPES.get(PurePath(file.name).suffix):
                path = "/" if file.name == "index.html" else f"/static/{file.name}"
                app.router.add_get(path, _constant(file.read_bytes(), kind))
        return app

    async def _healthz(self, _: web.Request) -> web.Response:
        if self._monitor.healthy:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the control loop has stalled\n")

    def _rendering(self, render: Callable[[Status], bytes], content_type: str) -> _Handler:
        async def handle(_: web.Request) -> web.Response:
            async with self._turn:
                loop = asyncio.get_running_loop()
                body = await loop.run_in_executor(self._writer, render, self._monitor.status())
            response = web.Response(
                body=body,
                headers={"Content-Type": content_type},
                zlib_executor_size=0,
                zlib_executor=self._writer,
            )
            if len(body) >= _COMPRESS_FROM_BYTES:
                response.enable_compression()
            return response

        return handle


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno) if error.errno else "not an address of this machine"
    return "no such host"


def _constant(body: bytes, content_type: str) -> _Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


def _as_json(status: Status) -> bytes:
    return status.model_dump_json().encode()


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that does not speak HTTP gets its 400; the log needs no traceback for that."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
