import pytest

from tests.service.rig import Rig


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Fill the compiler's cache once, so that each controller need not."""
    from controller.allocation.solver import compile_kernels

    compile_kernels()


@pytest.fixture
def rig(tmp_path, broker):
    """Processes around a broker. No controller may log an error that the test did not cause."""
    with Rig(tmp_path, broker) as made:
        yield made
        for controller in made.controllers:
            print(controller.log[-6000:])  # shown if the test failed
            tracebacks = [line["exception"] for line in controller.events() if "exception" in line]
            assert [text for text in tracebacks if "asked to fail" not in text] == []
