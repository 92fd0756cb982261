"""Why a connection to the broker failed, in words that say what to mend.

MQTT 3.1.1 lets a broker answer whatever it dislikes by hanging up. To tell the causes apart we
knock again on the same port with the barest CONNECT, which has no login and no will, and read the
first bytes of the answer. Even a refusal shows which protocol is spoken there.
"""

import asyncio
import contextlib
import secrets
import ssl

from controller.protocol.errors import shown
from controller.runtime.mqtt_config import MqttConfig

_MQTT_3, _MQTT_5 = 4, 5  # protocol levels
_CONNACK, _DISCONNECT, _TLS_ALERT = b"\x20", b"\xe0\x00", b"\x15\x03"
_WRONG_VERSION = (b"\x01", b"\x84")  # as MQTT 3.1.1 and MQTT 5 say it
_STRICT_CHECKS = range(78, 95)  # OpenSSL's codes for what only X509_V_FLAG_X509_STRICT refuses

_ONLY_MQTT_5 = "the broker refuses MQTT 3.1.1, as one for MQTT 5 only does; allow 3.1.1 on its port"
_WANTS_TLS = "the broker hung up because its port speaks TLS; set mqtt.tls"


def explained(error: Exception, over_tls: bool) -> str:
    """aiomqtt's words for a failure, with a remedy where we know one."""
    cause = error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError) and cause.verify_code in _STRICT_CHECKS:
        return (
            f"the broker's certificate or its authority breaks RFC 5280 ({cause.verify_message}), "
            "which Python checks from 3.13 on; issue them anew with deploy/mosquitto/certificate.sh"
        )
    no_handshake = over_tls and isinstance(cause, ssl.SSLError | ConnectionResetError)
    if no_handshake and not isinstance(cause, ssl.SSLCertVerificationError):
        return f"{error}; check that mqtt.port is the broker's TLS port"
    return str(error)


async def why_it_hung_up(config: MqttConfig, tls: ssl.SSLContext | None, has_will: bool) -> str:
    """Ask the port that has just hung up on us."""
    answer = await _knock(config, tls, _MQTT_3)
    if answer.startswith(_CONNACK):
        if answer[3:4] in _WRONG_VERSION:
            return _ONLY_MQTT_5
        if has_will:
            return (
                "the broker hung up on our retained will; it must offer retained messages "
                "(in Mosquitto, retain_available true), and its ACL must allow the will's topic"
            )
        return "the broker hung up on our login; check the user name and password, and read its log"
    if answer.startswith(_TLS_ALERT):
        return _WANTS_TLS
    if answer:
        said = shown(answer.decode("ascii", "replace").splitlines()[0])
        speaks = "HTTP" if answer.startswith((b"HTTP/", b"<")) else "something else"
        return f"this port speaks {speaks}, not MQTT: it answered {said}; correct mqtt.port"
    if (await _knock(config, tls, _MQTT_5)).startswith(_CONNACK):
        return _ONLY_MQTT_5
    if tls is not None:
        return "the broker hung up after the TLS handshake; check the client certificate"
    if await _speaks_tls(config):
        return _WANTS_TLS
    return "the broker hung up without a word; read its log, and check its limit on connections"


async def _knock(config: MqttConfig, tls: ssl.SSLContext | None, level: int) -> bytes:
    """The first bytes of the answer; none if there is no answer."""
    name = b"bandplan" + secrets.token_hex(6).encode()
    clean_session, keepalive, properties = b"\x02", b"\x00\x0a", b"\x00" * (level == _MQTT_5)
    body = b"\x00\x04MQTT" + bytes([level]) + clean_session + keepalive + properties
    body += len(name).to_bytes(2) + name
    with contextlib.suppress(OSError):
        async with asyncio.timeout(config.keepalive_s):
            reader, writer = await asyncio.open_connection(config.host, config.port, ssl=tls)
            try:
                writer.write(bytes([0x10, len(body)]) + body)
                answer = await reader.read(64)
                if answer.startswith(_CONNACK):
                    writer.write(_DISCONNECT)
                return answer
            finally:
                writer.transport.abort()
    return b""


async def _speaks_tls(config: MqttConfig) -> bool:
    trusts_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # so a handshake ends at a certificate
    try:
        async with asyncio.timeout(config.keepalive_s):
            await asyncio.open_connection(config.host, config.port, ssl=trusts_nobody)
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError)
    return True
