"""The times of one table of trades, and the zone that they are taken to be in."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, timedelta, tzinfo

import numpy as np

from feeds.errors import InputError
from feeds.market.times import DAY, NEW_YORK
from feeds.text.blocks import Header
from feeds.text.dates import TimeReader, parse_date, parse_zone
from feeds.text.memo import Memo
from feeds.text.table import clean
from feeds.text.zones import Reading, StatedZone, stated_zone, zone_name
from gateway.audit.trades.cells import Numbers
from gateway.audit.trades.layouts import Layout
from gateway.audit.trades.store import ZoneUsed
from gateway.audit.trades.time_column import TimeColumnReader

_EPOCH = date(1970, 1, 1)
_MAX_DATES_APART = timedelta(7)  # An overnight trade takes the date of the next trading day.
_MAX_ZONES = 1000
_SMALL_HOURS, _TWELVE_HOURS = {1, 2, 3}, set(range(1, 13))
_ALWAYS_UTC = ("tsevent",)
_USUALLY_UTC = ("transacttime", "transacttime60", "tag60", "60")


class Clock:
    def __init__(
        self,
        header: Header,
        layout: Layout,
        columns: Mapping[str, int],
        reading: Reading,
        name: str,
        in_footer: StatedZone | None,
    ) -> None:
        self._order = reading.order
        self._names = {field: header.names[index] for field, index in columns.items()}
        self._readers: dict[str, TimeReader] = {}  # By the row's zone cell.
        self._column_readers: Memo[str, TimeColumnReader] = Memo(lambda cell: TimeColumnReader(self._reader(cell)))
        time_key = header.keys[columns["time"]]
        self._doubt = f"{self._names['time']} is usually UTC" if time_key in _USUALLY_UTC else layout.zone_doubt
        self._stated = StatedZone(reading.zone, "--timezone") if reading.zone else None
        self._stated = self._stated or stated_zone(
            [self._names[field] for field in ("date", "time") if field in columns], header.titles, name
        )
        if self._stated is None and layout.zone:
            self._stated = StatedZone(parse_zone(layout.zone), "the layout")
        if self._stated is None and time_key in _ALWAYS_UTC:
            self._stated = StatedZone(UTC, f'the column "{self._names["time"]}"')
        self._stated = self._stated or in_footer

    def read(self, cells: Sequence[str], days: list[str], zones: list[str]) -> tuple[Numbers, Numbers]:
        """The times, and the units of their last digits."""
        if zones.count(zones[0]) == len(zones) and (alike := self._column_readers[zones[0]].read(cells, days)):
            times, units = alike[0], np.full(len(cells), alike[1])
        else:
            each = map(TimeReader.read, map(self._reader, zones), map(clean, cells), days)
            times, units = np.array(list(each), np.int64).T
        if "date" in self._names:
            for number, day in set(zip((times // DAY).tolist(), days, strict=True)):
                self._check_day(number, day)
        return times, units

    def hours_read(self) -> set[int]:
        return {hour for reader in self._readers.values() for hour in reader.hours_read}

    def zones(self) -> Iterator[ZoneUsed]:
        if any(cell and reader.zones_used for cell, reader in self._readers.items()):
            yield ZoneUsed(f'Times are in the zone that the column "{self._names["zone"]}" gives.', False)
        for zone in sorted(self._defaults_used(), key=str):
            if self._stated:
                yield ZoneUsed(f"Times with no zone are in {zone_name(zone)}, as {self._stated.by} says.", False)
            elif zone is UTC:
                yield ZoneUsed("FIX timestamps are taken as UTC; --timezone names another zone.", True)
            else:
                yield ZoneUsed(f"Times with no zone are taken as {zone_name(zone)}; --timezone names another.", True)

    def warnings(self) -> Iterator[str]:
        if self._doubt and not self._stated and self._defaults_used() - {UTC}:
            yield f"{self._doubt}, but New York time was assumed. Say which with --timezone, as in --timezone UTC."
        hours = self.hours_read()
        if NEW_YORK in self._defaults_used() and hours & _SMALL_HOURS and hours <= _TWELVE_HOURS:
            yield "Some times are between 1 and 4 at night, and none is after 12:59. Was PM left out?"

    def _defaults_used(self) -> set[tzinfo]:
        return self._readers[""].zones_used if "" in self._readers else set()

    def _reader(self, zone_cell: str) -> TimeReader:
        if zone_cell not in self._readers:
            if len(self._readers) > _MAX_ZONES:
                raise InputError(f"the file has over {_MAX_ZONES:,} zones; add --columns zone=-")
            default = self._stated.zone if self._stated else None
            self._readers[zone_cell] = TimeReader(self._order, parse_zone(zone_cell) if zone_cell else default)
        return self._readers[zone_cell]

    def _check_day(self, number: int, day: str) -> None:
        """Seconds since midnight pass for a spreadsheet's count of days, and some exports give a time a dummy date."""
        try:
            stated = parse_date(day, self._order)
        except InputError:
            return  # The time has a date of its own, so this one is not needed.
        if abs(stated - (found := _EPOCH + timedelta(number))) > _MAX_DATES_APART:
            raise InputError(
                f"the time reads as one on {found}, but the date is {stated}; write it as HH:MM:SS,"
                " or add --columns date=-"
            )
