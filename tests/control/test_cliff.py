"""Where a small error makes the model call full reuse overloaded, the counters still decide."""

from controller import Carrier, Report, Settings
from controller.control.offline import OfflineLoop
from controller.control.policy import Setup

CELLS = "abc"


def undone(load_under_masks, growth=1.0):
    """Three cells that drown each other. They overstate their traffic, and are at 0.6."""
    loop = OfflineLoop(Setup(carrier=Carrier(20e6, 12), settings=Settings()))
    masks, found = dict.fromkeys(CELLS, "1" * 12), []
    for period in range(1, 14):
        split = any("0" in mask for mask in masks.values())
        rate = 100 * (growth if split else 1)
        reports = [
            Report(
                cell=cell,
                arrival_rate=1.15 * rate,
                packet_bits=1e5,
                interval_s=5,
                served_bps=rate * 1e5,
                utilisation=load_under_masks if split else 0.6,
                mask=masks[cell],
                per_user=True,
                users=[
                    {
                        "signal_dbm": level,
                        "floor_dbm": -76,
                        "neighbours": {other: -63 for other in CELLS if other != cell},
                    }
                    for level in (-60, -62)
                ],
            )
            for cell in CELLS
        ]
        decision = loop.period(5.0 * period, reports)
        masks = decision.plan.masks if decision.plan else masks
        found.append((split, decision.undone))
    assert any(split for split, _ in found)
    return any(undone for _, undone in found)


def test_masks_under_which_the_same_traffic_takes_more_airtime_are_undone():
    assert undone(0.7)


def test_masks_that_take_less_stay():
    assert not undone(0.5)


def test_a_higher_load_is_not_blamed_on_the_masks_if_traffic_has_grown():
    assert not undone(0.7, growth=1.1)
