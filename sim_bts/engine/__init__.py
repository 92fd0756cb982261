"""Interacting queues: one a cell, each served at a rate that depends on which others are busy."""

from sim_bts.engine.queues import Queues
from sim_bts.engine.tally import Tally

__all__ = ["Queues", "Tally"]
