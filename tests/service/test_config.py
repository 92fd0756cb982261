"""The config file, `bandplan check`, and the reference that describes them."""

import json
import re
import subprocess
import sys
import typing

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller import RadioLink
from controller.protocol.errors import InputError
from controller.runtime.yaml_file import Section, parse_yaml
from controller.service.config import Config, load_config
from tests.servers import script
from tests.service.rig import REPOSITORY
from tests.shared_files import SHARED, needs_shared


def parsed(text):
    return parse_yaml(Config, text, "controller.yaml")


def keys(model, prefix=""):
    """Each key's dotted name and default."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        kinds = (field.annotation, *typing.get_args(field.annotation))
        if key == "link_model":  # a name, or a section
            yield key, field.default
            kinds = (RadioLink,)
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)]
        if inner:
            yield from keys(inner[0], key + (".<id>." if field.default == {} else "."))
        else:
            yield key, field.default


def test_the_reference_lists_every_key_with_its_default():
    page = (REPOSITORY / "docs" / "configuration.md").read_text()
    rows = re.findall(r"^\| `([\w.<>]+)` \| (?:`([^`]+)`|[^|`]+) \|", page, re.MULTILINE)
    defaults = {key: json.loads(json.dumps(default)) for key, default in keys(Config)}

    def value(text):
        return float(text) if re.fullmatch(r"\d+e\d", text) else yaml.safe_load(text)

    assert {key: value(text) for key, text in rows} == defaults


@pytest.mark.parametrize("page", ["configuration.md", "operating.md"])
def test_the_examples_in_the_docs_load(page):
    examples = re.findall(r"```yaml\n(.*?)```", (REPOSITORY / "docs" / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        assert parsed(example) != Config()


def test_the_samples_load():
    assert load_config(REPOSITORY / "config" / "controller.yaml").setup() == Config().setup()
    config = load_config(REPOSITORY / "config" / "controller-nr.yaml")
    assert (config.carrier.blocks, sum(config.carrier.block_prbs)) == (14, 106)
    assert config.settings().forbidden == {"pico-2": {0, 1, 2}}


def test_a_config_of_the_first_release_loads():
    config = load_config(REPOSITORY / "tests/compat/samples/controller-v1.yaml", secrets=False)
    assert (config.mqtt.port, config.carrier.blocks, config.period_s) == (8883, 8, 2)
    assert config.settings().pinned == {"010": "00001111"}
    assert config.settings().min_share == {"b": 0.25}


@needs_shared
@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("typed-by-hand", 0, ["conservative", "20 MHz", ":1883"]),
        ("empty", 0, ["refined", "every 5 s", "100 blocks"]),
        ("duplicate-key", 2, ["period_s", "lines 1 and 3"]),
        ("misspelt-key", 2, [".yaml:2:", "did you mean bandwidth_hz?"]),
        ("megahertz-as-hertz", 2, ["20 Hz", "20e6"]),
    ],
)
def test_files_as_users_write_them(name, status, words):
    command = [script("bandplan"), "check", "--config", SHARED / "inputs" / f"config-{name}.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status
    assert all(word in (done.stderr if status else done.stdout) for word in words)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("mqtt: {password: hunter2}", "use password_file or password_env"),
        ("mqtt: {host: 'mqtts://me:hunter2@broker'}", "no scheme or port"),
        ("mqtt: {host: 'broker:1883'}", "no scheme or port"),
        ("mqtt: {prefix: 'bandplan/#'}", "no topic prefix"),
        ("mqtt: {password_env: X}", "only with a user name"),
        ("mqtt:\n  tls:\n", ":2: mqtt.tls: is empty"),
        ("mqtt: {tls: {key_file: k}}", "add cert_file"),
        ("allowed_cells:\n#  - a\n", "is empty"),
        ("allowed_cells: [pico-1]\ncells: {pico1: {weight: 2}}", "did you mean pico-1?"),
        ("carrier: {standard: lte, blocks: 100}", "LTE sets its own blocks"),
        ("carrier: {standard: LTE, bandwidth_hz: 40e6}", "no 40 MHz channel"),
        ("carrier: {standard: nr, subcarrier_hz: 30}", "carrier.subcarrier_hz: NR has no"),
        ("carrier: {subcarrier_hz: 15e3}", "for NR only"),
        ("cells:\n  a:\n    pinned_mask: 0011\n", ":3: cells.a.pinned_mask"),
        ("cells: {a: {forbidden_blocks: [0-99]}}", "only 0% of the band"),
        ("cells: {a: {forbidden_blocks: [100]}}", "use 0 to 99"),
        ("cells: {a: {forbidden_blocks: [9-1]}}", "a range such as 0-9"),
        ("cells: {a: {min_share: 30}}", "less than or equal to 1"),
        ("carrier: {blocks: 3}\ncells: {a: {pinned_mask: 101, forbidden_blocks: [2]}}", "block 2"),
        ("carrier: {blocks: 3}\ncontiguous: yes\ncells: {a: {pinned_mask: 101}}", "one range"),
        ("period_s: 1\ncontrol: {switch_delay_s: 1}", "at most half the period"),
        ("period_s: 5s", "with no unit"),
        ("carrier_config: {}", "unknown key"),
    ],
)
def test_mistakes_are_named_and_no_secret_is_quoted(text, complaint):
    with pytest.raises(InputError) as refusal:
        parsed(text)
    assert complaint in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_secrets_are_found_beside_the_config_or_among_the_credentials(tmp_path, monkeypatch):
    path, credentials = tmp_path / "controller.yaml", tmp_path / "credentials"
    path.write_text("mqtt: {username: me, password_file: secret}")
    with pytest.raises(InputError, match=r"mqtt\.password_file: .*no such file"):
        load_config(path)
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf beside \r\n")
    assert load_config(path).mqtt.password() == " beside "
    credentials.mkdir()
    (credentials / "secret").write_text("loaded")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    assert load_config(path).mqtt.password() == "loaded"
    path.write_text("mqtt: {tls: {ca_file: secret}}")
    with pytest.raises(InputError, match=r"mqtt\.tls\.ca_file: cannot use"):
        load_config(path)


@pytest.mark.parametrize("words", [["--help"], ["check", "--config", "config/controller-nr.yaml"]])
def test_help_and_check_load_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", script("bandplan"), *words]
    done = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "aiohttp", "aiomqtt", "rich", "structlog"}


WORDS = ["a", "0-3", "0101", "lte", "nr", "refined", "20e6", "~x", "\0", "1e999", "::", "a" * 5000]
SCALARS = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.sampled_from(WORDS)
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4
)
PLACES = sorted(
    {
        tuple(key.replace("<id>", "a").split(".")[:depth])
        for key, _ in keys(Config)
        for depth in (1, 2, 3)
    }
)
PROPERTY = settings(
    max_examples=400,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def loads_or_is_refused(path):
    try:
        config = load_config(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        config.settings().check(config.setup().carrier)


@PROPERTY
@given(st.dictionaries(st.sampled_from(PLACES), VALUES, max_size=3))
def test_any_value_under_any_key_loads_or_raises_our_own_error(tmp_path, values):
    data = {}
    for place in sorted(values, key=len, reverse=True):
        section = data
        for step in place[:-1]:
            section = section.setdefault(step, {})
        section[place[-1]] = values[place]
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(data))
    loads_or_is_refused(tmp_path / "c.yaml")


@PROPERTY
@given(st.integers(0, 600), st.integers(0, 9), st.binary(max_size=6))
def test_any_damage_to_a_file_loads_or_raises_our_own_error(tmp_path, at, length, noise):
    whole = (REPOSITORY / "config" / "controller-nr.yaml").read_bytes()
    (tmp_path / "c.yaml").write_bytes(whole[:at] + noise + whole[at + length :])
    loads_or_is_refused(tmp_path / "c.yaml")


def test_a_pinned_handover_offset_that_does_nothing_is_a_warning():
    pin = {"cells": {"a": {"pinned_handover_offset_db": 3}}}
    assert "while offsets are off" in Config.model_validate(pin).warnings()[0]
    assert Config.model_validate(pin | {"max_handover_offset_db": 3}).warnings() == []
