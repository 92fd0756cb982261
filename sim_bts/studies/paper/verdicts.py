"""From one figure a drop to a verdict. The rules are the same for every claim."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sim_bts.studies.paper.results import Drop, quantiles

Verdict = Literal["reproduced", "in part", "not reproduced", "not measured"]

_NEARLY_ALL, _MANY, _CLOSE = 0.9, 0.5, 0.15

RULES = (
    f"A statement is reproduced if it holds on {_NEARLY_ALL:.0%} of the drops, or on all of them "
    f"where the paper proves it or says always; and in part if it holds on {_MANY:.0%}. A number "
    f"is reproduced if our median is within {_CLOSE:.0%} of it, and in part if it lies between our "
    "10th and 90th percentiles. The limits in the tests are ours, since the paper gives words."
)


@dataclass(frozen=True)
class Holds:
    """A statement: each drop's figure should lie in this range."""

    least: float = -math.inf
    most: float = math.inf
    always: bool = False


@dataclass(frozen=True)
class Near:
    """A number that the paper found on its one drop."""

    value: float


@dataclass(frozen=True)
class Claim:
    text: str
    paper: str
    """The paper's own figure or words."""
    what: str
    """What `measure` gives, as the subject of a sentence."""
    measure: Callable[[Drop], float]
    """NaN for a drop on which the question does not arise."""
    rule: Holds | Near
    form: str = ".0%"

    @property
    def target(self) -> str:
        rule = self.rule
        if isinstance(rule, Near):
            return f"about {self.show(rule.value)}"
        if rule.least == rule.most:
            return self.show(rule.least)
        if rule.most == math.inf:
            return f"at least {self.show(rule.least)}"
        return f"at most {self.show(rule.most)}"

    def show(self, value: float) -> str:
        if math.isinf(value):
            return "∞" if value > 0 else "−∞"
        return format(value, "z" + self.form).replace("-", "−")


class Finding(NamedTuple):
    verdict: Verdict
    ours: str
    median: str


def judge(claim: Claim, figures: Sequence[float]) -> Finding:
    values = [value for value in figures if not math.isnan(value)]
    if not values:
        return Finding("not measured", "arises on no drop", "unknown")
    low, middle, high = quantiles(values)
    ours = claim.show(middle)
    if claim.show(low) != claim.show(high):
        ours += f" ({claim.show(low)} to {claim.show(high)})"
    rule = claim.rule
    if isinstance(rule, Near):
        fully, partly = abs(middle / rule.value - 1) <= _CLOSE, low <= rule.value <= high
        if len(values) < len(figures):
            ours += f", on {len(values)} of {len(figures)} drops"
    else:
        held = sum(rule.least <= value <= rule.most for value in values)
        fully = held / len(values) >= (1 if rule.always else _NEARLY_ALL)
        partly = held / len(values) >= _MANY
        ours += f"; holds on {held} of {len(values)}"
        if held < len(values) and (rule.always or rule.least == rule.most):
            ours += f", at worst {claim.show(max(values) if rule.most < math.inf else min(values))}"
    verdict: Verdict = "reproduced" if fully else "in part" if partly else "not reproduced"
    return Finding(verdict, ours, claim.show(middle))
