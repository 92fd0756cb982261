"""The columns of a traffic trace."""

from sim_bts.files import carriers, utilisation
from sim_bts.files.headers import Layout, Words
from sim_bts.files.names import CELL_WORDS, PCI_WORDS, SITE_WORDS
from sim_bts.files.numbers import is_number
from sim_bts.files.times import is_date, is_time
from sim_bts.files.units import duration_s

_OF_A_TIME = "time date period interval utc local result record report collection sample m of"
_NO_VOLUME = (
    "ul user max min last qci srb volte voice erl erlang erlangs percent ratio loss prb time "
    "throughput rate discard drop retrans buffer ca signalling util"
)
TRACES = Layout(
    {
        "time": ("datetime", "timestamp", "starttime", "periodstarttime", "periodstart",
                 "begintime", "time", "timeutc", "times", "start", "hour", "zeit", "ts", "t", ""),
        "date": ("date", "day", "datum"),
        "cell": ("cellname", "cell", "cellid", "eutrancell", "eutrancellfdd", "nrcell", "ecgi",
                 "eci", "nci", "sector", "siteid", "name", "sitename", "site", "object", "pci"),
        "traffic": ("dltraffic", "trafficdl", "dlvolume", "downlink", "dl", "dlmb", "dlgb",
                    "dlbytes", "dlmbps", "traffic", "volume", "throughput", "packets", "bytes",
                    "arrivalrate", "value", "lthrpbitsdl", "pmpdcpvoldldrb", "drbpdcpsduvolumedl",
                    "m8012c20"),
        "end": (),
        "interval": (),
        "site": (),
        **utilisation.ROLES,
        **carriers.ROLES,
    },
    (("time",), ("date",), ("end",)),
    {
        "time": (Words("start", only=_OF_A_TIME), Words("time|period|interval", only=_OF_A_TIME),
                 Words("hour", only="start id of date")),
        "date": (Words("date", only="start id record report result"),),
        "cell": (*CELL_WORDS, *SITE_WORDS, *PCI_WORDS),
        "traffic": (Words("dl volume pdcp", but=_NO_VOLUME),
                    Words("dl volume|kb|mb|gb", but=_NO_VOLUME),
                    Words("dl", only="data total lte nr"),
                    Words("volume dl ul", but=_NO_VOLUME.removeprefix("ul ")),
                    Words("volume", but=_NO_VOLUME),
                    Words("dl rate", only="drb pdcp sdu avg cell tx bps kbps mbps gbps")),
        "end": (Words("end", only=_OF_A_TIME),),
        "interval": (Words("period", only="min sec s h minutes seconds report query length"),),
        "site": SITE_WORDS,
        **utilisation.RULES,
        **carriers.RULES,
    },
    {
        "time": lambda text: is_time(text) or (text.isdecimal() and int(text[:9]) < 24),
        "date": is_date,
        "end": is_time,
        "interval": lambda text: duration_s(text, 1) is not None,
        **dict.fromkeys(("traffic", *utilisation.ROLES), is_number),
    },
    by_values="date",
    in_parts=True,
)  # fmt: skip
