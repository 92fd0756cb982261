"""A city of full-size reports, with its queues. It works on arrays, to keep up."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from controller.control.policy import Setup
from controller.model.carrier import Carrier
from controller.model.efficiency import Links
from controller.model.link_curve import link_curve
from controller.model.network import Network
from controller.model.settings import Settings
from sim_bts import city
from sim_bts.engine import Queues, Tally
from sim_bts.engine.user_service import worst_full_reuse_rates
from sim_bts.topology.places import Places
from sim_bts.topology.propagation import NOISE_DBM, PATH_LOSS, Transmitters
from sim_bts.topology.shadowing import Shadowing

NEIGHBOURS, PACKET_BITS, PERIOD_S = 32, 1e6, 5.0
CARRIER = {"bandwidth_hz": 20e6, "blocks": 25}
SETUP = Setup(carrier=Carrier(**CARRIER), settings=Settings(link_model="lte"))
SHADOWING_DB, NOISE_DB, SWING, SWING_S = 4.0, 1.0, 0.15, 900.0
_TRIES_A_GROUP, _REACH_M = 3, 150.0


class FullCity:
    """Per-user cells on an `attenuated` link, each with a hidden factor of 0.8 to 1.2.

    From a load of about 1, full reuse overloads the densest districts.
    """

    def __init__(self, cells: int, groups: int = 64, seed: int = 0, load: float = 0.9) -> None:
        sites, self._random = city(cells, seed), np.random.default_rng([seed, *b"full"])
        self.cells, self._groups, self._seed = sites.cells, groups, seed
        self._places = _places(sites.xy_m, groups, seed, self._random)
        self.network = self._true_network()
        full_reuse = worst_full_reuse_rates(self.network)
        part = self._random.uniform(0.25, 1.15, cells)
        self._rate = load * part * full_reuse.clip(*np.percentile(full_reuse, (25, 50)))
        self._phase = sites.xy_m.sum(axis=1) / 300
        self._templates = list(self._users_templates())

    def queues(self) -> Queues:
        """All that come from one city get the same packets."""
        return Queues(self.network, self._seed)

    def rates(self, t_s: float) -> np.ndarray:
        """Packets a second. A wave runs across the city."""
        return self._rate * (1 + SWING * np.sin(self._phase + 2 * math.pi * t_s / SWING_S))

    def payloads(self, tally: Tally, masks: Mapping[str, str], seq: int) -> Iterator[bytes]:
        """Each cell's report, with new noise on every level."""
        random, span_s = np.random.default_rng([self._seed, seq]), tally.duration_s
        level_dbm = self._places.level_dbm.reshape(len(self.cells), -1)
        for k, (cell, users) in enumerate(zip(self.cells, self._templates, strict=True)):
            head = {
                "cell": cell,
                "boot": "city",
                "seq": seq,
                "per_user": True,
                "arrival_rate": (tally.arrivals[k] + tally.unreached[k]) / span_s,
                "packet_bits": PACKET_BITS,
                "interval_s": span_s,
                "backlog_packets": int(tally.backlog[k]),
                "utilisation": min(tally.airtime_s[k] / span_s, 1.0),
                "served_bps": tally.served_bits[k] / span_s,
                "mask": masks.get(cell, SETUP.whole_band),
            }
            heard = _DECIMALS[np.rint(-10 * random.normal(level_dbm[k], NOISE_DB)).astype(int)]
            yield b'%s,"users":[%s]}' % (json.dumps(head)[:-1].encode(), users % tuple(heard))

    def _users_templates(self) -> Iterator[bytes]:
        places, keys = self._places, [f'"{cell}":%s' for cell in self.cells]
        for first in range(0, len(places.weight), self._groups):
            own = slice(first, first + self._groups)
            columns = (places.weight[own], places.floor_dbm[own], places.heard[own, 1:])
            yield ",".join(
                f'{{"weight":{weight},"signal_dbm":%s,"floor_dbm":{floor_dbm},'
                f'"neighbours":{{{",".join(keys[k] for k in heard)}}}}}'
                for weight, floor_dbm, heard in zip(*(a.tolist() for a in columns), strict=True)
            ).encode()

    def _true_network(self) -> Network:
        places, cells, groups = self._places, len(self.cells), self._groups
        signal_dbm, weight = places.level_dbm[:, 0], places.weight.reshape(cells, groups)
        scale = self._random.uniform(0.8, 1.2, (cells, 1)) * CARRIER["bandwidth_hz"] / PACKET_BITS
        links = Links(
            np.arange(cells + 1) * groups,
            (scale * weight / weight.sum(axis=1, keepdims=True)).ravel(),
            10 ** ((places.floor_dbm - signal_dbm) / 10),
            np.arange(cells * groups + 1) * (places.heard.shape[1] - 1),
            places.heard[:, 1:].ravel(),
            (10 ** ((places.level_dbm[:, 1:] - signal_dbm[:, None]) / 10)).ravel(),
            np.zeros(cells * groups + 1, np.int64),
            np.zeros(0, np.int64),
            np.zeros(0),
            *link_curve("attenuated"),
        )
        ones = np.ones(cells)
        return Network(self.cells, 0 * ones, PACKET_BITS * ones, links, ones > 0)


def peak_mb(pid: int) -> float:
    """Not by getrusage, whose peak starts from the parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024e-6


_DECIMALS = np.array([b"%.1f" % (-tenths / 10) for tenths in range(3001)], object)


def _places(xy_m: np.ndarray, groups: int, seed: int, random: np.random.Generator) -> Places:
    """Spots are tried around each cell, and it keeps those where it is nearest to strongest."""
    cells, tries = len(xy_m), _TRIES_A_GROUP * groups
    radios = Transmitters(
        xy_m, [PATH_LOSS["pico"]] * cells, shadowing=Shadowing(SHADOWING_DB, seed)
    )
    radius_m = cKDTree(xy_m).query(xy_m, [4])[0].clip(20, _REACH_M)
    turn = np.exp(2j * math.pi * random.random((cells, tries)))
    away_m = radius_m * np.sqrt(random.random((cells, tries))) * turn
    spots = (xy_m[:, None] + np.stack([away_m.real, away_m.imag], axis=2)).reshape(-1, 2)
    own = np.repeat(np.arange(cells), tries)
    short_db = radios.strongest(spots, random)[1] - radios.levels_dbm(spots, own[:, None])[:, 0]
    best = np.argsort(short_db.reshape(cells, tries).clip(1e-6), axis=1, kind="stable")[:, :groups]
    kept = (best + tries * np.arange(cells)[:, None]).ravel()
    weight = random.lognormal(0, 0.7, len(kept)).round(3)
    return radios.places(spots[kept], own[kept], NOISE_DBM, weight, NEIGHBOURS)
