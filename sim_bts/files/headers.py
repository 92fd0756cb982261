"""Which column has which role.

A usual name settles it. Failing that, a header is split into words, each word is brought to one
spelling, and the role's rules are tried on them. A column found so must also have fitting values.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
BY_WORDS = 10_000
"""Ranks from here on are those of rules; lower ones are those of usual names."""

# The first word of each line stands for the others.
_SPELLINGS = """
lat latitude latitud latitudine breite breitengrad enlem широта 纬度
lon long lng longitude longitud longitudine lange langengrad boylam долгота 经度
azimuth azimut azimute azim azi az bearing direction orientation азимут 方位角 方向角
cell cells cel celda cellule celula zelle ячеика сота 小区
site node nodeb enodeb gnodeb enb gnb bts mrbts lnbts station element ne mast tower 基站
name label nom nombre nome имя 名称 名
id identity identifier identification ident code 标识
eci ci nci cid ecgi ncgi cgi
pci psc pcid
physical phys phy
nbr n nb nc neighbour neighbor neighbours neighbors neigh neig nei ngh detected monitored 邻区
serving serv srv pcell primary registered connected 服务
secondary second scell scc
rsrp rxlev lev level
channel chan arfcn earfcn uarfcn frequency freq frequence frequencia frecuencia frequenz 频点
band bande banda 频段
operator operateur operador operadora betreiber licensee provider mnc plmn mno
tech technology technologie tecnologia rat generation
dl down downlink download downstream 下行
ul up uplink upload upstream 上行
volume vol traffic trafic trafico trafego payload bytes byte octets oct bits трафик 流量
throughput thp thrp thr tput thpt thrpt
rate bitrate brate
user users ue ues subscriber subscribers
util utilisation utilization utilizacion usage load occupancy occupation 利用率
percent perc pct percentage
avail available availability
used use
prb prbs rb rbs
max maximum peak
avg average mean
time timestamp datetime ts tiempo zeit время 时间
date day fecha datum дата 日期
hour hr hh hora heure stunde
start begin beginning from 开始
end stop 结束
period interval granularity gran duration rop
tx transmit transmitter
rx receive receiver
power pwr
point coordinates coordinate coords coord position location geom geometry wkt
device imei imsi phone
"""
_PLAIN_WORDS = """
m e l is lte nr eutran utran fdd tdd du cu ln local global ss ssb dbm pdcp rlc mac sdu drb srb pm
last tti qci total data sector antenna ant gps geo deg rsrq rssi sinr snr rs ref signal strength
min sec type status role utc result record report collection sample object managed width kb mb gb
"""
_VOCABULARY = {word: word for word in _PLAIN_WORDS.split()} | {
    word: line.split()[0] for line in _SPELLINGS.strip().splitlines() for word in line.split()
}
_PHRASES = (
    (re.compile(r"(?<![a-z\d])4g(?![a-z])", re.I), " lte "),
    (re.compile(r"(?<![a-z\d])5g(?![a-z])", re.I), " nr "),
    (re.compile(r"wgs.?84|user.?plane|sorted.?by.?[a-z]+|(?<![a-z\d])2d\b", re.I), " "),
    (re.compile(r"resource.?blocks?", re.I), " prb "),
    (re.compile("%"), " percent "),
)


def folded(title: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", title).casefold() if c.isalnum())


@lru_cache(maxsize=1 << 14)
def words(header: str) -> tuple[str, ...]:
    """`NRxLev1` is nbr, rsrp and 1."""
    parts = unicodedata.normalize("NFKD", header[:200])
    text = "".join(c for c in parts if not unicodedata.combining(c))
    for phrase, meaning in _PHRASES:
        text = phrase.sub(meaning, text)
    found: list[str] = []
    for run in re.findall(r"[0-9]+|[^\W\d_]+", text):
        humps = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^A-Z]+", run)
        found += _split(run.casefold()) or [
            word for hump in humps for word in _split(hump.casefold()) or [hump.casefold()]
        ]
    if "physical" in found and {"cell", "id", "eci"} & {*found}:
        found = ["pci", *(word for word in found if word not in ("physical", "layer"))]
    return tuple(found)


@lru_cache(maxsize=1 << 14)
def _split(run: str) -> tuple[str, ...]:
    """The fewest known words that make up all of it; none if there are none."""
    if run in _VOCABULARY:
        return (_VOCABULARY[run],)
    ways = [
        (_VOCABULARY[run[:cut]], *rest)
        for cut in range(min(len(run) - 2, 14), 0, -1)  # one letter may only lead
        if run[:cut] in _VOCABULARY and (rest := _split(run[cut:]))
    ]
    return min(ways, key=len, default=())


@dataclass(frozen=True)
class Words:
    """A rule for a header. Each field holds words, with spaces between."""

    has: str
    """All of these; `a|b` is either."""
    but: str = ""
    """None of these."""
    only: str | None = None
    """If given, no other words than these and those of `has`; `#` is any number."""
    number: int | None = None
    """The one number in the header."""

    def fit(self, present: frozenset[str]) -> bool:
        needed, barred, allowed = self._sets
        return (
            all(present & either for either in needed)
            and not present & barred
            and (self.only is None or present <= allowed)
        )

    @cached_property
    def _sets(self) -> tuple[list[set[str]], set[str], set[str]]:
        needed = [set(either.split("|")) for either in self.has.split()]
        return needed, set(self.but.split()), set((self.only or "").split()).union(*needed)


@dataclass(frozen=True, eq=False)
class Layout:
    """What one kind of table holds."""

    roles: Mapping[str, Sequence[str]]
    """The usual names of each role's column, folded, the likeliest first."""
    needs: Sequence[Sequence[str]]
    """Sets of roles, of which a header must have one whole."""
    rules: Mapping[str, Sequence[Words]] = field(default_factory=dict)
    """For other headers, the likeliest first."""
    values: Mapping[str, Callable[[str], bool]] = field(default_factory=dict)
    """What most of a role's values look like."""
    by_values: str | None = None
    """A role that any column with such values may have, if the needs are not met otherwise."""
    in_parts: bool = False
    """Whether the files of an archive add up. If not, the user must choose one."""

    def fits(self, header: str) -> dict[str, int]:
        """The roles that this header could have, each with its rank."""
        return _fits(self, header)

    def suits(self, role: str, sample: Sequence[str]) -> bool:
        looks_right = self.values.get(role)
        return looks_right is None or 2 * sum(map(looks_right, sample)) >= len(sample)

    @cached_property
    def _by_name(self) -> dict[str, list[tuple[str, int]]]:
        index = defaultdict(list)
        for role, names in self.roles.items():
            for rank, name in enumerate(names):
                index[name].append((role, rank))
        return dict(index)

    @cached_property
    def _by_number(self) -> dict[int | None, list[tuple[str, int, Words]]]:
        index = defaultdict(list)
        for role, rules in self.rules.items():
            for rank, rule in enumerate(rules, BY_WORDS):
                index[rule.number].append((role, rank, rule))
        return dict(index)


@lru_cache(maxsize=1 << 14)
def _fits(layout: Layout, header: str) -> dict[str, int]:
    found = [pair for key in keys_of(header) for pair in layout._by_name.get(key, ())]
    if any(map(str.isalpha, header)):
        own = words(header)
        numbers = [int(word) for word in own if word.isdecimal()]
        present = frozenset("#" if word.isdecimal() else word for word in own)
        rules = layout._by_number.get(None, [])
        rules = rules + (layout._by_number.get(numbers[0], []) if len(numbers) == 1 else [])
        found += [(role, rank) for role, rank, rule in rules if rule.fit(present)]
    return dict(sorted(found, key=lambda pair: -pair[1]))


def keys_of(header: str) -> set[str]:
    """The header folded, with and without what it has in brackets."""
    return {folded(header), folded(BRACKETED.sub("", header))} - ({""} if header else set())


def places_of(title: str, header: Sequence[str]) -> list[int]:
    """The columns that a user means by a header, or by `#3`."""
    if re.fullmatch("#[1-9][0-9]{0,5}", title):
        return [int(title[1:]) - 1] if int(title[1:]) <= len(header) else []
    exact = [place for place, given in enumerate(header) if given == title]
    return exact or [k for k, given in enumerate(header) if folded(title) in keys_of(given) - {""}]


def candidates(
    header: Sequence[str],
    sample: Callable[[int], Sequence[str]],
    layout: Layout,
    by_hand: Mapping[str, str],
) -> dict[str, list[tuple[int, int]]]:
    """For each role, the rank and place of every column that fits, the best first.

    `sample` gives some values of the column at a place.
    """
    found: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for place, title in enumerate(header):
        if title or not place:  # only the first column may be nameless
            for role, rank in layout.fits(title).items():
                if role in by_hand:
                    continue
                if rank < BY_WORDS:
                    found[role].append((rank, place))
                elif layout.suits(role, values := sample(place)):
                    found[role].append((rank if values else rank + BY_WORDS, place))
    given = {role: places_of(title, header) for role, title in by_hand.items() if title}
    ranked = {role: [(-1, place) for place in places] for role, places in given.items()}
    ranked |= {role: sorted(found[role]) for role in layout.roles if role in found}
    last = layout.by_values
    if last and last not in by_hand and not any(ranked.keys() >= {*need} for need in layout.needs):
        worded = (k for k, title in enumerate(header) if title and not re.search(r"\d", title))
        if places := [k for k in worded if (values := sample(k)) and layout.suits(last, values)]:
            ranked[last] = [(2 * BY_WORDS, place) for place in places]
    return ranked


def assigned(found: Mapping[str, list[tuple[int, int]]]) -> dict[str, list[int]]:
    """The places that fit each role best, with no column in two roles unless by hand."""
    best: dict[str, list[int]] = {}
    taken: set[int] = set()
    for below in (0, BY_WORDS, 3 * BY_WORDS):
        for role, ranked in found.items():
            free = [(r, k) for r, k in ranked if r < below and (r < 0 or k not in taken)]
            if free and role not in best:
                best[role] = [place for rank, place in free if rank == free[0][0]]
                taken.update(best[role])
    return best
