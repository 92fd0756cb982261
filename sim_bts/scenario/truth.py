"""Cells that are not quite what the controller takes them for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.model.link import link_model_on
from controller.model.network import Network
from controller.model.reading import owners
from controller.protocol.report import UserGroup
from sim_bts.scenario.config import Scenario
from sim_bts.topology import Topology

Users = tuple[Sequence[UserGroup], ...]
"""Each cell's user groups."""


def true_network(scenario: Scenario, topology: Topology) -> Network:
    """The topology on its true link, with each cell's hidden factor and no traffic."""
    truth, controller = scenario.truth, scenario.controller
    link = link_model_on(controller.carrier.standard, truth.link_model or controller.link_model)
    network = topology.network(controller.carrier.bandwidth_hz, link)
    random = np.random.default_rng([scenario.seed, *b"efficiency"])
    factor, links = random.uniform(*truth.efficiency, len(network)), network.links
    if topology.efficiency is not None:
        factor = factor * topology.efficiency
    weight = links.weight * factor[owners(links.group_start)]
    return replace(network, links=links._replace(weight=weight))


def shaken(users: Users, deviation_db: float, seed: list[int]) -> Users:
    """With a normal error of its own on every signal and every neighbour's level."""
    if not deviation_db:
        return users
    levels_dbm = [
        dbm for own in users for g in own for dbm in (g.signal_dbm, *g.neighbours.values())
    ]
    drawn = np.random.default_rng(seed).normal(levels_dbm, deviation_db)
    wrong_dbm = iter(drawn.clip(-300, 300).round(2).tolist())

    def misread(group: UserGroup) -> UserGroup:
        signal_dbm, others = next(wrong_dbm), dict(zip(group.neighbours, wrong_dbm, strict=False))
        return group.model_copy(update={"signal_dbm": signal_dbm, "neighbours": others})

    return tuple(tuple(map(misread, own)) for own in users)
