"""Logging in a process of its own, whose reader the test plays."""

import json
import subprocess
import sys

START = """
import sys, threading, warnings
from controller.runtime import logs
logs.configure("info", "json")
log = logs.get_logger("test")
"""


def program(code):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", START + code], text=True, **pipes)


def test_every_line_is_written_or_counted_and_the_gap_is_told():
    code = """
for number in range(300):
    log.info("x" * 10_000, number=number)
print(logs.dropped_lines(), flush=True)
sys.stdin.read()
"""
    with program(code) as process:
        dropped = int(process.stdout.readline())  # and nobody has read standard error yet
        lines = [json.loads(process.stderr.readline()) for _ in range(300 - dropped + 1)]
    numbers = [line["number"] for line in lines[:-1]]
    assert 0 < dropped < 300 and numbers == sorted(set(numbers))
    assert (lines[-1]["event"], lines[-1]["lines"]) == ("log lines were dropped", dropped)


def test_warnings_and_uncaught_exceptions_are_json_too():
    code = """
import numpy
numpy.ones(1) / 0
thread = threading.Thread(target=lambda: 1 / 0)
thread.start()
thread.join()
"""
    with program(code) as process:
        warning, error = map(json.loads, process.communicate()[1].splitlines())
    assert warning["level"] == "warning" and "divide by zero" in warning["event"]
    assert "ZeroDivisionError" in error["exception"]
