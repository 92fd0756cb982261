"""A compiled scanner for the JSON of a report's `users`. It gives up on all but the plain form.

Each step takes the place at which to read, and gives the next one, or 0 once it has given up.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from controller.model.compiled import Floats, Ints, kernel, uncounted_inlined

Bytes = NDArray[np.uint8]
Shorts = NDArray[np.int32]

_QUOTE, _COLON, _COMMA, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SMALL_E, _BIG_E = b'":,+-.09eE'
_OPEN_LIST, _CLOSE_LIST, _OPEN, _CLOSE, _SPACE, _TAB, _RETURN, _NEWLINE = b"[]{} \t\r\n"
_KEYS = np.frombuffer(b"weight" b"signal_dbm" b"floor_dbm" b"neighbours", np.uint8)  # fmt: skip
_KEY_START = np.array([0, 6, 16, 25, 35])
_NEIGHBOURS, _NEEDED_KEYS = 3, 0b0110
_IN_ID = np.array([c < 128 and (chr(c).isalnum() or chr(c) in "._:-") for c in range(256)])
_LONGEST_ID = 64
_SLOTS, _MOST_NAMES = 1024, 512
_EXACT_DIGITS = 15
_TENS = np.array([float(10**k) for k in range(_EXACT_DIGITS + 1)])


@uncounted_inlined
def _byte(text: Bytes, at: int) -> int:
    return np.int64(text[np.uint64(at)]) if 0 < at < len(text) else 0  # type: ignore[return-value]


@uncounted_inlined
def _skip(text: Bytes, at: int) -> int:
    byte = _byte(text, at)
    while byte <= _SPACE and byte in (_SPACE, _TAB, _RETURN, _NEWLINE):
        at += 1
        byte = _byte(text, at)
    return at


@uncounted_inlined
def _past(text: Bytes, at: int, sign: int) -> int:
    at = _skip(text, at)
    return at + 1 if _byte(text, at) == sign else 0


@uncounted_inlined
def _key(text: Bytes, at: int) -> tuple[int, int, int, int]:
    """An id in quotes, and its colon. Also where the id starts and ends, and its hash."""
    first = last = _past(text, at, _QUOTE)
    digest = 0
    while _IN_ID[_byte(text, last)]:
        digest, last = (digest * 31 + _byte(text, last)) & 0xFFFFFFF, last + 1
    plain = 0 < last - first <= _LONGEST_ID and _byte(text, last) == _QUOTE
    return _past(text, last + 1, _COLON) if plain else 0, first, last, digest


@uncounted_inlined
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    first = at
    while _ZERO <= _byte(text, at) <= _NINE:
        value, at = (10 * value + _byte(text, at) - _ZERO) & (1 << 56) - 1, at + 1
    return at if at > first else 0, value


@uncounted_inlined
def _number(text: Bytes, first: int) -> tuple[int, float]:
    """One division rounds a short decimal rightly. Any other number is given as NaN."""
    start = first + (_byte(text, first) == _MINUS)
    at, value = _digits(text, start, 0)
    if _byte(text, start) == _ZERO and at != start + 1:
        return 0, 0.0
    whole, decimals = at - start, 0
    if _byte(text, at) == _POINT:
        at, value = _digits(text, at + 1, value)
        decimals = at - start - whole - 1
    if _byte(text, at) in (_SMALL_E, _BIG_E):
        return _digits(text, at + 1 + (_byte(text, at + 1) in (_PLUS, _MINUS)), 0)[0], np.nan
    if not at or whole + decimals > _EXACT_DIGITS:
        return at, np.nan
    return at, (value if start == first else -value) / _TENS[decimals]


@uncounted_inlined
def _same(one: Bytes, first: int, last: int, other: Bytes, start: int, end: int) -> bool:
    same, k = last - first == end - start, 0
    while same and k < last - first:
        same, k = one[np.uint64(first + k)] == other[np.uint64(start + k)], k + 1
    return same


@partial(kernel, nogil=False)  # it is done sooner than the GIL would come back
def scan(
    text: Bytes, at: int, most_groups: int, most_links: int
) -> tuple[int, Floats, Shorts, Shorts, Bytes, Ints]:
    """The list of groups that starts here. Ranges of numbers are left to `in_range`.

    Gives its end; three numbers a group and, past room for all groups, the links' levels; each
    group's count of links; each link's name; the names, with a space after each; and for each
    number that was too long to work out, its index and span.
    """
    room = len(text) // 6 + 1  # a key and its number take at least so many bytes
    numbers, long = np.empty(3 * most_groups + room), np.empty((room, 3), np.int64)
    counts, link_name = np.zeros(most_groups, np.int32), np.empty(room, np.int32)
    spans, heard_by = np.empty((_MOST_NAMES, 2), np.int64), np.full(_MOST_NAMES, -1)
    slots, groups, links, names, longs = np.full(_SLOTS, -1), 0, 0, 0, 0
    at, seen, in_neighbours = _past(text, _past(text, at, _OPEN_LIST), _OPEN), 0, False
    while at:
        at, first, last, digest = _key(text, at)
        if in_neighbours:
            slot = digest % _SLOTS
            name = slots[slot]
            while name >= 0 and not _same(text, first, last, text, spans[name, 0], spans[name, 1]):
                slot = (slot + 1) % _SLOTS
                name = slots[slot]
            if name < 0 and names < _MOST_NAMES:
                name = slots[slot] = names
                spans[name, 0], spans[name, 1], names = first, last, names + 1
            if not at or name < 0 or heard_by[name] == groups or counts[groups] == most_links:
                at = 0
                break
            index, heard_by[name], link_name[links] = 3 * most_groups + links, groups, name
            links, counts[groups] = links + 1, counts[groups] + 1
        else:
            key = 0
            while key < 4 and not _same(
                text, first, last, _KEYS, _KEY_START[key], _KEY_START[key + 1]
            ):
                key += 1
            if not at or key == 4 or seen >> key & 1 or groups == most_groups:
                at = 0
                break
            seen, index = seen | 1 << key, 3 * groups + key
            if key == _NEIGHBOURS:
                at, in_neighbours, index = _past(text, at, _OPEN), True, -1
                if not _past(text, at, _CLOSE):
                    continue
        if index >= 0:
            first = _skip(text, at)
            at, numbers[index] = _number(text, first)
            if np.isnan(numbers[index]):
                long[longs, 0], long[longs, 1], long[longs, 2], longs = index, first, at, longs + 1
        if in_neighbours and _past(text, at, _CLOSE):
            at, in_neighbours = _past(text, at, _CLOSE), False
        if _past(text, at, _COMMA):
            at = _past(text, at, _COMMA)
            continue
        at = _past(text, at, _CLOSE) if seen & _NEEDED_KEYS == _NEEDED_KEYS else 0
        if not at:
            break
        if not seen & 1:
            numbers[3 * groups] = 1.0
        groups, seen = groups + 1, 0
        if _past(text, at, _CLOSE_LIST):
            at = _past(text, at, _CLOSE_LIST)
            break
        at = _past(text, _past(text, at, _COMMA), _OPEN)
    numbers = numbers[: 3 * most_groups + links]
    joined, length = np.empty(names * (_LONGEST_ID + 1), np.uint8), 0
    for name in range(names if at else 0):
        for place in range(spans[name, 0], spans[name, 1]):
            joined[length], length = text[place], length + 1
        joined[length], length = _SPACE, length + 1
    return at, numbers, counts[:groups], link_name[:links], joined[:length], long[:longs]


@partial(kernel, nogil=False)
def in_range(own: Floats, link_dbm: Floats, most_dbm: float, most_weight: float) -> bool:
    """Whether `scan`'s numbers are all allowed, and some weight is above 0."""
    fine, weighty = True, False
    for k in range(0, len(own), 3):
        fine &= 0 <= own[k] <= most_weight and max(abs(own[k + 1]), abs(own[k + 2])) <= most_dbm
        weighty |= own[k] > 0
    for k in range(len(link_dbm)):
        fine &= abs(link_dbm[k]) <= most_dbm
    return fine and weighty
