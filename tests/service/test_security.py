"""TLS, passwords and the ACL, on Mosquitto with the files that we ship."""

import os
import shutil
import ssl
import subprocess

import pytest

from controller.runtime.mqtt_config import MqttConfig
from tests.runtime.attempts import first_attempt
from tests.servers import Broker, free_port, need, wait_for
from tests.service.rig import REPOSITORY, Rig, report, settle

SHIPPED = REPOSITORY / "deploy" / "mosquitto"
PASSWORD = "c0rrect horse ünïcode"
USERS = ("controller@a", "dry-run@a", "observer@a", "a", "b")


def issue(directory, *words):
    command = [SHIPPED / "certificate.sh", *words]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)


def lax_authority(directory):
    """As most guides make one: with no key usage."""
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=lax"
    files = "-keyout bandplan-ca.key -out bandplan-ca.crt"
    subprocess.run(["openssl", *make.split(), *files.split()], cwd=directory, check=True)


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    directory = tmp_path_factory.mktemp("secrets")

    need("openssl")
    (directory / "other").mkdir()
    for place in (directory, directory / "other"):
        issue(place, "broker", "IP:127.0.0.1")
    for user in USERS:
        issue(directory, "client", user)
    (directory / "password").write_text(PASSWORD + "\n")
    (directory / "passwd").write_text("".join(f"{user}:{PASSWORD}\n" for user in USERS))
    subprocess.run([need("mosquitto_passwd"), "-U", directory / "passwd"], check=True)
    return directory


def shipped_broker(directory, secrets, *, certificates=False):
    """The shipped config, with our own paths and ports. `port` is plain, `tls_port` is not."""
    port, tls_port = free_port(), free_port()
    config = (SHIPPED / "bandplan.conf").read_text()
    changes = {
        "listener 1883 127.0.0.1": f"listener {port} 127.0.0.1",
        "listener 8883": f"listener {tls_port} 127.0.0.1",
        "/etc/mosquitto/bandplan.passwd": secrets / "passwd",
        "/etc/mosquitto/bandplan.acl": SHIPPED / "bandplan.acl",
        "/etc/mosquitto/certs": secrets,
        "/etc/mosquitto/ca_certificates/bandplan-ca.crt": secrets / "bandplan-ca.crt",
    }
    if certificates:
        changes |= {f"#{key}": key for key in ("cafile", "require_certificate", "use_identity")}
    for old, new in changes.items():
        assert old in config
        config = config.replace(old, str(new))
    broker = Broker(directory, config=config, port=port)
    broker.tls_port = tls_port
    return broker


def test_passwords_over_tls_and_what_each_user_may_write(tmp_path, secrets):
    with shipped_broker(tmp_path, secrets) as broker, Rig(tmp_path, broker) as rig:
        tls = {"port": broker.tls_port, "tls": {"ca_file": str(secrets / "bandplan-ca.crt")}}
        spy = rig.client(login=("observer@a", PASSWORD))
        controller = rig.controller(
            mqtt={**tls, "username": "controller@a", "password_env": "SECRET"},
            log={"level": "debug"},
            options={"env": {**os.environ, "SECRET": PASSWORD}},
        ).ready()
        a = rig.cell("a", 50, mqtt={**tls, "username": "a", "password_file": f"{secrets}/password"})
        b = rig.client(broker.tls_port, login=("b", PASSWORD), ca_file=secrets / "bandplan-ca.crt")
        b.keep_reporting(b=10)
        wait_for(lambda: a.blocks > b.blocks("b") > 0)

        forged = {"forged": True}
        topics = ("cells/a/report", "cells/a/state", "cells/a/plan", "cells/b/plan", "plan")
        for topic in (*topics, "controller"):
            b.send(topic, forged, retain=True)
            spy.send(topic, forged, retain=True)
        b.send("cells/b/state", {"online": True})
        wait_for(lambda: spy.last("cells/b/state"))
        assert not [topic for topic, body in spy.heard if b"forged" in body]
        assert {topic for topic, _ in b.heard} == {"cells/b/plan", "controller"}
        shown = controller.log + a.log + controller.get("/metrics")[1] + str(controller.status())
        assert "c0rrect" not in shown


def test_each_way_of_failing_to_get_in_is_named(tmp_path, secrets):
    with shipped_broker(tmp_path, secrets) as broker, Rig(tmp_path, broker) as rig:
        (tmp_path / "wrong").write_text("wr0ng")
        good = {
            "host": "127.0.0.1",
            "port": broker.tls_port,
            "keepalive_s": 1,
            "username": "controller@a",
            "password_file": str(secrets / "password"),
            "tls": {"ca_file": str(secrets / "bandplan-ca.crt")},
        }
        controller = rig.controller().ready()
        wait_for(lambda: "Not authorized" in controller.log)  # no user name at all
        mistakes = {
            "its port speaks TLS": {"port": broker.tls_port},
            "Not authorized": {**good, "password_file": str(tmp_path / "wrong")},
            "certificate verify failed": {
                **good,
                "tls": {"ca_file": f"{secrets}/other/bandplan-ca.crt"},
            },
            "Hostname mismatch": {**good, "host": "localhost"},
            "the broker's TLS port": {**good, "port": broker.port},
            "check the ACL": {**good, "username": "observer@a"},
        }
        for cause, mqtt in mistakes.items():
            said = controller.log.count(cause)
            controller.reload(mqtt=mqtt)
            wait_for(lambda cause=cause, said=said: controller.log.count(cause) > said)
        wait_for(lambda: "plans_blocked" in controller.problems())
        assert not controller.events("took command")
        assert "wr0ng" not in controller.log
        controller.reload(mqtt=good)
        wait_for(lambda: controller.events("took command"))


def test_client_certificates(tmp_path, secrets):
    with (
        shipped_broker(tmp_path, secrets, certificates=True) as broker,
        Rig(tmp_path, broker) as rig,
    ):

        def mqtt(user=None):
            files = {"ca_file": "bandplan-ca.crt"}
            files |= {"cert_file": f"{user}.crt", "key_file": f"{user}.key"} if user else {}
            tls = {key: str(secrets / file) for key, file in files.items()}
            return {"port": broker.tls_port, "tls": tls}

        controller = rig.controller(mqtt=mqtt()).ready()
        wait_for(lambda: controller.events("cannot reach the broker"))
        wait_for(lambda: "check the client certificate" in controller.log)
        assert controller.metric("mqtt_connections_total") == 0
        controller.reload(mqtt=mqtt("controller@a"))
        settle(controller, rig.cell("a", 50, mqtt=mqtt("a")), rig.cell("b", 10, mqtt=mqtt("b")))


def test_a_burst_of_reports_from_a_city_loses_none(tmp_path, secrets):
    with shipped_broker(tmp_path, secrets) as broker, Rig(tmp_path, broker) as rig:
        login = {"username": "controller@a", "password_file": str(secrets / "password")}
        limits = {"max_messages_per_s": 1e6}
        controller = rig.controller(mqtt={**login, "keepalive_s": 60}, limits=limits).ready()
        wait_for(lambda: controller.events("took command"))
        cell = rig.client(login=("a", PASSWORD))
        controller.freeze()
        for number in range(1, 3001):
            cell.send("cells/a/report", report("a", 1), wait=number % 500 == 0)
        controller.thaw()
        wait_for(lambda: controller.metric("reports_accepted_total") == 3000)


def test_a_dry_run_and_a_person_share_the_tls_listener(tmp_path, secrets):
    with shipped_broker(tmp_path, secrets) as broker, Rig(tmp_path, broker) as rig:
        authority = secrets / "bandplan-ca.crt"
        mqtt = {"port": broker.tls_port, "tls": {"ca_file": str(authority)}, "keepalive_s": 60}
        login = {"username": "dry-run@a", "password_file": str(secrets / "password")}
        trial = rig.controller(dry_run=True, mqtt=mqtt | login).ready()
        wait_for(lambda: trial.metric("mqtt_connected"))
        person = rig.client(broker.tls_port, login=("observer@a", PASSWORD), ca_file=authority)
        rig.client(login=("a", PASSWORD)).keep_reporting(a=10)
        wait_for(lambda: trial.cell("a").get("mask") and len(person.all("cells/a/report")) > 5)
        assert trial.metric("mqtt_connections_total") == trial.metric("mqtt_connected") == 1


async def test_the_recipe_passes_strict_verification_and_a_lax_authority_is_named(
    tmp_path, secrets, monkeypatch
):
    usual = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    lax = tmp_path / "lax"
    lax.mkdir()
    shutil.copy(secrets / "passwd", lax)
    lax_authority(lax)
    issue(lax, "broker", "IP:127.0.0.1")
    causes = []
    for place in (secrets, lax):
        with shipped_broker(tmp_path, place) as broker:
            login = {"username": "a", "password_file": secrets / "password"}
            tls = {"ca_file": place / "bandplan-ca.crt"}
            causes.append(await first_attempt(MqttConfig(port=broker.tls_port, tls=tls, **login)))
    assert causes[0] is None
    assert "key usage" in causes[1] and "certificate.sh" in causes[1]


def test_the_recipe_overwrites_no_key_and_takes_no_odd_name(secrets):
    key = (secrets / "a.key").read_bytes()
    for words in (("client", "a"), ("client", "x/O=y"), ("broker", "example.org")):
        with pytest.raises(subprocess.CalledProcessError, match="status 2"):
            issue(secrets, *words)
    assert (secrets / "a.key").read_bytes() == key
    assert (secrets / "bandplan-ca.key").stat().st_mode & 0o077 == 0
