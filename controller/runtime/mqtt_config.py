"""Where the broker is and how to prove who we are. Secrets stay in files or the environment."""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Any, NoReturn, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from controller.protocol.errors import InputError, printable, shown
from controller.protocol.topics import Topics, checked_prefix
from controller.runtime.text import read_text
from controller.runtime.yaml_file import Section, error_at

_TLS_PORT = 8883
_MAX_PASSWORD_BYTES = 4096


def _credential_or_beside_the_file(path: Path, info: ValidationInfo) -> Path:
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and os.path.exists(Path(credentials) / path):  # noqa: PTH110 - never raises
        return Path(credentials) / path
    directory: Path = (info.context or {}).get("directory", Path())
    return directory / os.path.expanduser(path)  # noqa: PTH111 - Path's raises on unknown users


def _checked_host(host: str) -> str:
    name = re.fullmatch(r"([\w-]{1,63}\.){0,20}[\w-]{1,63}\.?", host, re.ASCII)
    if not name and not re.fullmatch(r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?", host):
        # A URL may hold a password.
        value = "this" if "@" in host else shown(host)
        raise ValueError(f"{value} is no host; give a name or an address, with no scheme or port")
    return host


SecretPath = Annotated[Path, AfterValidator(_credential_or_beside_the_file)]
"""Unless absolute: one of systemd's credentials, or else a file beside the config."""
Host = Annotated[str, AfterValidator(_checked_host)]


class TlsConfig(Section):
    """The broker's certificate and name are always verified."""

    ca_file: SecretPath | None = None
    """Authorities to trust; the system's if absent."""
    cert_file: SecretPath | None = None
    """Our own certificate."""
    key_file: SecretPath | None = None
    """Its key, if that is not in `cert_file`."""

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise error_at("key_file", "a key needs its certificate; add cert_file")
        return self

    def context(self) -> ssl.SSLContext:
        """Read the files. Raises `InputError`."""
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except (OSError, ValueError) as error:
            raise _unusable("ca_file", [self.ca_file], error, "a certificate") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password=_no_passphrase)
            except (OSError, ValueError) as error:
                files = [self.cert_file, self.key_file]
                raise _unusable("cert_file", files, error, "a certificate and its key") from None
        return context


def _no_passphrase() -> NoReturn:
    raise ValueError("the key has a passphrase")  # OpenSSL would ask on the terminal


def _unusable(key: str, files: list[Path | None], error: Exception, wanted: str) -> InputError:
    names = " and ".join(printable(str(file)) for file in files if file)
    cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or error
    return InputError(f"mqtt.tls.{key}: cannot use {names}: {cause}; give {wanted} in PEM form")


class MqttConfig(Section):
    """The link to the broker."""

    host: Host = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    """8883 if absent and `tls` is given."""
    prefix: Annotated[str, AfterValidator(checked_prefix)] = "bandplan"
    username: Annotated[str, Field(min_length=1, max_length=256)] | None = None
    password_file: SecretPath | None = None
    password_env: str | None = None
    """The name of an environment variable that holds the password."""
    tls: TlsConfig | None = None
    keepalive_s: Annotated[int, Field(ge=1, le=1800)] = 10
    """How long the broker may take to answer. A dead one is noticed within about twice this."""

    @model_validator(mode="before")
    @classmethod
    def _plain_meaning(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "password" in data:
            raise error_at(
                "password", "keep it out of this file; use password_file or password_env"
            )
        # A bare `tls:` heading must not mean no TLS.
        if "tls" in data and data["tls"] is None:
            raise error_at(
                "tls", "is empty; give ca_file, or write {} for the system's authorities"
            )
        return {"port": _TLS_PORT, **data} if "tls" in data else data

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password_file and self.password_env:
            raise error_at("password_env", "password_file is given too; keep one")
        if (self.password_file or self.password_env) and not self.username:
            raise error_at("username", "missing; MQTT sends a password only with a user name")
        return self

    @property
    def topics(self) -> Topics:
        """The topics under our prefix."""
        return Topics(self.prefix)

    @property
    def address(self) -> str:
        """Host and port, as a person reads them."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def password(self) -> str | None:
        """Read the password. Raises `InputError`, which never quotes it."""
        if self.password_env is not None:
            # The name is not quoted either: people put the password itself there.
            key, text = "password_env", os.environ.get(self.password_env, "")
            lack = "that variable is empty or not set"
        elif self.password_file is not None:
            key, lack = "password_file", f"{printable(str(self.password_file))} is empty"
            try:
                text = read_text(self.password_file, max_bytes=_MAX_PASSWORD_BYTES).rstrip("\n")
            except InputError as error:
                raise InputError(f"mqtt.{key}: {error}") from None
        else:
            return None
        if not text:
            raise InputError(f"mqtt.{key}: {lack}; put the password in it")
        if not text.isprintable():
            raise InputError(f"mqtt.{key}: holds more than a line of text; keep only the password")
        return text

    def check_secrets(self) -> None:
        """Raise `InputError` unless the password and the TLS files can be used."""
        self.password()
        if self.tls:
            self.tls.context()
