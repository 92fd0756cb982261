"""A clear word when the packages that only the testbed needs are not installed."""

from importlib.util import find_spec

from controller.runtime.command import CommandError


def need_extra(command: str, *modules: str) -> None:
    """Raise `CommandError` unless these modules of the extra `sim` are there."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise CommandError(
            f"{command} needs {' and '.join(missing)}; install bandplan with its extra `sim`, "
            "as in: pip install '.[sim]'"
        )
