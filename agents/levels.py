"""Levels from a snapshot file, for a radio that cannot measure its neighbours."""

from difflib import get_close_matches
from pathlib import Path

from agents.file_users import FileUsers
from agents.radio import Measurement, Radio, Tuning
from controller.protocol.errors import InputError, printable, shown, suggestion
from controller.protocol.parse import validate
from controller.runtime.snapshot_file import load_snapshot

_LEVELS = ("users", "efficiency", "per_user", "power_offset_db")
_MOST_NAMED = 10


class RadioWithLevels:
    """Adds the file's levels to a radio's measurements, until it gives levels of its own."""

    def __init__(self, radio: Radio, path: Path, cell: str, hysteresis_db: float = 0.0) -> None:
        """Raises `InputError`."""
        try:
            reports = {report.cell: report for report in load_snapshot(path).reports}
        except InputError as error:
            raise InputError(f"levels: {error}") from None
        if cell not in reports:
            remedy = suggestion(cell, get_close_matches(cell, reports, _MOST_NAMED, cutoff=0))
            raise InputError(f"levels: {printable(str(path))} has no cell {shown(cell)}; {remedy}")
        self._radio = radio
        self._levels = {"samples": None, **{key: getattr(reports[cell], key) for key in _LEVELS}}
        self._own_users = reports[cell].users
        self._all_users = FileUsers(list(reports.values()), cell, hysteresis_db)

    async def measure(self) -> Measurement:
        given = validate(Measurement, await self._radio.measure())
        if given.samples or given.users or given.efficiency:
            self._levels = {}
        return given.model_copy(update=self._levels)

    async def apply(self, tuning: Tuning) -> None:
        await self._radio.apply(tuning)
        if self._levels.get("users"):
            table_db = tuning.neighbour_offsets_db or {}
            moved = self._all_users.under(table_db) if any(table_db.values()) else None
            self._levels["users"] = moved or self._own_users
