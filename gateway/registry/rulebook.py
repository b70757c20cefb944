"""What the rules leave to settings: the calendar and the venue profiles."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from feeds.market.calendar import Calendar, HoursSettings, clock_time
from haltstate import OrderRules, Orders

Seconds = Annotated[int, Meta(ge=0, le=86_400)]


# The published types let unknown fields through for the sake of old clients. In a config they are typing errors.
class _Orders(Orders, frozen=True, forbid_unknown_fields=True):
    pass


class _OrderRules(OrderRules, frozen=True, forbid_unknown_fields=True):
    regulatory: _Orders = _Orders()
    operational: _Orders = _Orders()
    own_listing: _Orders | None = None
    level_3: _Orders | None = None


class Profile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One venue's own rules. The defaults are the common rules."""

    rule: str = ""
    awaits_band: bool = False
    value_outage: bool = False
    reopening: str | None = None
    closing_auction_window: Seconds | None = None
    reverse_split_resume: str | None = None
    last_resume_before_close: Seconds | None = None
    sip_halt_grace: Seconds | None = None
    orders: _OrderRules = _OrderRules()

    def __post_init__(self) -> None:
        if self.reverse_split_resume is not None:
            clock_time(self.reverse_split_resume)


class RuleSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    hours: HoursSettings = HoursSettings()
    venues: dict[str, dict[str, Any]] = {}

    def __post_init__(self) -> None:
        _profiles(self.venues)


class Rulebook:
    def __init__(self, settings: RuleSettings | None = None) -> None:
        self.settings = settings = settings or RuleSettings()
        self.calendar = Calendar(settings.hours)
        self.profiles = _profiles(settings.venues)
        self.order_rules = {
            venue: msgspec.convert(msgspec.to_builtins(profile.orders), OrderRules)
            for venue, profile in self.profiles.items()
        }

    def profile(self, venue: str | None) -> Profile:
        return self.profiles.get(venue or "", _COMMON)


_COMMON = Profile()


def _profiles(overrides: dict[str, dict[str, Any]]) -> dict[str, Profile]:
    profiles = {}
    for venue, fields in _merged(_shipped(), overrides).items():
        if not re.fullmatch("[A-Z0-9]{4}", venue):
            raise ValueError(f'venues.{venue}: name a venue by its MIC, such as "XNAS"')
        try:
            profiles[venue] = msgspec.convert(fields, Profile)
        except msgspec.ValidationError as error:
            raise ValueError(f"venues.{venue}: {error}") from None
    return profiles


@cache
def _shipped() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("profiles.toml").read_text("utf-8"))


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merged(base[key], value) if isinstance(value, dict) and isinstance(base.get(key), dict) else value
        for key, value in changes.items()
    }
