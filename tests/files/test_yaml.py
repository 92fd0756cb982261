"""Configs and scenarios as people type them."""

import contextlib
from typing import Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import StrictBool

from agents.config import AgentConfig
from controller.protocol.errors import InputError
from controller.protocol.fields import CellId, Mask, Number, Version
from controller.runtime.text import read_text
from controller.runtime.yaml_file import RelativePath, Section, load_yaml, parse_yaml
from controller.service.config import load_config
from tests.shared_files import SHARED, needs_shared


class Inner(Section):
    count: int = 1
    rate: Number = 1.0


class Outer(Section):
    v: Version = 1
    cell: CellId = "a"
    name: str = ""
    masks: dict[CellId, Mask] = {}  # noqa: RUF012
    cells: tuple[CellId, ...] = ()
    scheme: Literal["refined", "full-reuse"] = "refined"
    period_s: float = 5.0
    on: bool = True
    strict: StrictBool = True
    inner: Inner = Inner()
    other: Inner = Inner()
    file: RelativePath | None = None


def load(text):
    return parse_yaml(Outer, text, "f.yaml")


@pytest.mark.parametrize(
    "word",
    ["010", "0011", "no", "1:30", "20e6", "1.10", "0x1F", "1_000", "2026-01-02", "null", "-0"],
)
def test_text_stays_as_typed(word):
    got = load(f"cell: {word}\nname: {word}\ncells: [{word}]\nmasks:\n  {word}: 0011")
    assert (got.cell, got.name, got.cells, got.masks) == (word, word, (word,), {word: "0011"})


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (
            "masks: {a: 1100, b: 0, c: " + "10" * 500 + "}",
            {"masks": {"a": "1100", "b": "0", "c": "10" * 500}},
        ),
        ("inner: {count: 010, rate: 20e6}", {"inner": Inner(count=10, rate=2e7)}),
        ("inner: {count: 1e3, rate: '2.5'}", {"inner": Inner(count=1000, rate=2.5)}),
        ("on: No\nstrict: off", {"on": False, "strict": False}),
        ("scheme: Full_Reuse", {"scheme": "full-reuse"}),
        ("inner:\n  # count: 2\ncells:\n", {}),
        ("---\n# nothing\n...\n", {}),
        ('{"period_s": 2,\n\t"cells": ["a"]}', {"period_s": 2, "cells": ("a",)}),
        (
            "inner: &i {count: 2, rate: 3}\nother: {<<: *i, count: 4}",
            {"inner": Inner(count=2, rate=3), "other": Inner(count=4, rate=3)},
        ),
    ],
)
def test_values_come_out_as_meant(text, meant):
    assert load(text).model_dump() == Outer(**meant).model_dump()


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}]\n" for k in range(1, 30))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{k}: &a{k} [*a{k - 1}]\n" for k in range(1, 2000))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("on: no\ninner:\n  cuont: 1", "f.yaml:3: inner.cuont: unknown key; did you mean count"),
        ("on: no\n\non: yes", 'f.yaml:3: key "on" is given twice, on lines 1 and 3'),
        ("cells:\n- a\n- b c", r'f.yaml:3: cells\[1\]: "b c" is no cell id'),
        ("masks:\n  a b: 1", "f.yaml:2: masks.a b: .* no cell id"),
        ("masks: {a: 1200}", "write a 0 or a 1"),
        ("v: 2", "version 2 is unknown"),
        ("period_s: 1:30", 'got "1:30"; write a number'),
        ("period_s: yes", 'got "yes"; write a number'),
        ("period_s: 2,5", "decimal point"),
        ("period_s: nan", "finite"),
        ("period_s: 1e999", "finite"),
        ("period_s:", "has no value"),
        ("period_s:5", "space after each colon"),
        ("scheme: refind", "did you mean refined"),
        ("inner:\n\tcount: 1", "f.yaml:2: .*not tabs"),
        ("inner:\n\xa0\xa0count: 1", "f.yaml:2: .*no-break"),
        ('name: "C:\\Users"', "single quotes"),
        ("name: “a”", "typographic"),
        ("on: no\nname: 'a\n\n", "f.yaml:2: .*close the quote"),
        ("on: no\n---\non: yes", "second document"),
        ("name: !!python/name:os.getcwd", "tags are not read"),
        ("cells: &a [*a]", "no anchor"),
        ("on: no\nname: \x07", "f.yaml:2: holds a control"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(TOWER, "nested too deeply", id="deep by alias"),
        pytest.param(BOMB, "aliases expanded", id="alias bomb"),
    ],
)
def test_an_error_names_line_and_remedy(text, said):
    with pytest.raises(InputError, match=said):
        load(text)


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize(
    "codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_editor_s_file_reads_alike(write, codec, end):
    path = write(f"name: Brücke{end}file: 2026{end}".encode(codec))
    got = load_yaml(Outer, path)
    assert (got.name, got.file) == ("Brücke", path.parent / "2026")


def test_what_is_no_text_file_is_refused(write, tmp_path):
    for path, said in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "is a directory"),
        (write(b"PK\x03\x04", "a"), "workbook"),
        (write(b"\x7fELF\0\1\1\1\1\1", "b"), "not a text file"),
        (write(b"\xff\xfea", "c"), "not utf-16"),
        (write(b"x" * 101, "d"), "give a smaller file"),
    ]:
        with pytest.raises(InputError, match=said):
            read_text(path, max_bytes=100)


WORDS = "cell mqtt tls port radio measure fallback mask after_s neighbours position lat state_file"
PIECES = [*(f"{word}: " for word in WORDS.split()), *"\n[]{},-?|>'\"#~1", "  ", "\n  ", "&a ", "*a",
          "<<: ", "!!str ", "010", "1e999", "no", "\\ud800", "\\0", "%", "---\n"]  # fmt: skip


@settings(derandomize=True, deadline=None, max_examples=600)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=20).map("".join))
def test_only_our_error_escapes(text):
    with contextlib.suppress(InputError):
        assert isinstance(parse_yaml(AgentConfig, text, "f"), AgentConfig)


@needs_shared
def test_the_reference_configs():
    def config(name):
        return load_config(SHARED / f"inputs/config-{name}.yaml")

    typed = config("typed-by-hand")
    assert (typed.mqtt.port, typed.carrier.bandwidth_hz) == (1883, 20e6)
    assert typed.scheme == "conservative"
    assert config("empty") == load_config(None)
    for name, said in [
        ("duplicate-key", "period_s.* lines 1 and 3"),
        ("misspelt-key", "yaml:2: .*did you mean bandwidth_hz"),
        ("megahertz-as-hertz", "20 Hz is no carrier.*20e6"),
    ]:
        with pytest.raises(InputError, match=said):
            config(name)
