"""GeoJSON and KML: a row for each feature, with its properties and, for a point, its position."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import IO

from controller.protocol.errors import InputError
from controller.runtime.text import decode
from sim_bts.files.formats.source import MOST_NESTING, Row, Rows, as_text

_MOST_JSON_BYTES = 64 << 20  # it is loaded whole
_MOST_COLUMNS = 2000
_NOT_A_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.S)
_Record = dict[str, str]


def read_json(name: str, file: IO[bytes], encoding: str | None) -> Rows:
    """Features, or else a list of flat objects."""
    data = file.read(_MOST_JSON_BYTES + 1)
    if len(data) > _MOST_JSON_BYTES:
        raise InputError(f"{name}: is over {_MOST_JSON_BYTES >> 20} MiB of JSON; export it as CSV")
    text = decode(data, name, encoding).text
    depths = accumulate(1 if c in "[{" else -1 for c in _NOT_A_BRACKET.sub("", text))
    if any(depth > MOST_NESTING for depth in depths):
        raise InputError(f"{name}: is nested over {MOST_NESTING} deep; give plain GeoJSON")
    try:
        top = json.loads(text)
    except ValueError as error:
        place, cause = getattr(error, "lineno", 1), getattr(error, "msg", "a number is too long")
        raise InputError(f"{name}:{place}: is not JSON ({cause}); export it again") from None
    if isinstance(top, dict):
        top = [top] if top.get("type") == "Feature" else top.get("features")
    if not isinstance(top, list) or not all(isinstance(item, dict) for item in top):
        raise InputError(f"{name}: is JSON with no features; give a GeoJSON FeatureCollection")
    return _table(name, "feature", list(enumerate(map(_feature, top), 1)))


def _feature(item: dict[str, object]) -> _Record:
    given = item.get("properties") if "geometry" in item else item
    record = {k: as_text(v) for k, v in given.items()} if isinstance(given, dict) else {}
    if "id" in item and not any(key.lower() == "id" for key in record):
        record["feature id"] = as_text(item["id"])
    match item.get("geometry"):
        case {"type": "Point", "coordinates": [lon, lat, *_]} | {
            "type": "MultiPoint",
            "coordinates": [[lon, lat, *_]],
        }:
            return _at(record, as_text(lon), as_text(lat))
    return record


class Placemarks:
    """Reads KML."""

    def __init__(self) -> None:
        self._records: list[tuple[int, _Record]] = []
        self._folders: list[str] = []
        self._record: _Record = {}
        self._point: list[str] = []
        self._key, self._line = "", 0

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if tag == "Placemark":
            self._record, self._point, self._line = {}, [], line
        elif tag == "Folder":
            self._folders.append("")
        elif tag in ("Data", "SimpleData"):
            self._key = attributes.get("name", "")

    def end(self, tag: str, text: str, parent: str) -> None:
        match parent, tag:
            case "Folder", "name":
                self._folders[-1] = text
            case _, "Folder":
                self._folders.pop()
            case "Placemark", "name":
                self._record["name"] = text
            case ("Data", "value") | (_, "SimpleData"):
                self._record[self._key] = text
            case "Point", "coordinates":
                self._point = text.split(",")
            case _, "Placemark":
                record = self._record | ({"folder": self._folders[-1]} if self._folders else {})
                if len(self._point) > 1:
                    record = _at(record, *self._point[:2])
                self._records.append((self._line, record))

    def rows(self, name: str) -> Rows:
        return _table(name, "line", self._records)


def _at(record: _Record, lon: str, lat: str) -> _Record:
    """The geometry wins over properties of the same names."""
    rest = {key: text for key, text in record.items() if key.lower() not in ("lat", "lon")}
    return rest | {"lat": lat, "lon": lon}


def _table(name: str, counted: str, records: list[tuple[int, _Record]]) -> Rows:
    header = list(dict.fromkeys(key for _, record in records for key in record))
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"{name}: has over {_MOST_COLUMNS} properties; export fewer")

    def rows() -> Iterator[tuple[int, Row]]:
        yield 1, list(map(as_text, header))
        for place, record in records:
            yield place, [record.get(key, "") for key in header]

    return Rows(name, counted, rows())
