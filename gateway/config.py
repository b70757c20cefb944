"""The configuration file. Each table's settings live beside the code that they set."""

import json
import os
import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from feeds.errors import InputError, cause_and_place
from feeds.formats import source_settings
from feeds.market.calendar import HoursSettings
from feeds.market.channels import SPLIT_FEEDS
from feeds.notice import DIRECTORY
from feeds.pages.settings import DEFAULT_DIRECTORY, default_sources
from feeds.text.encodings import decode_text
from gateway.journal import JournalSettings
from gateway.mqtt.settings import MqttSettings
from gateway.registry import RuleSettings
from gateway.registry.rulebook import Profile
from gateway.sources.channel_lists import check_shares, expand
from gateway.sources.settings import AnySource, check_sources
from gateway.web.settings import HttpSettings

ENVIRONMENT = "HALT_GATEWAY_CONFIG"
MAX_BYTES = 1 << 20


class GatewaySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    state_dir: Path = Path("var")
    directory: tuple[str, ...] = ()  # Paths or URLs.

    def named_directories(self) -> dict[str, str]:
        """By the name that each has as a source."""
        return {f"{DIRECTORY}-{n}" if n > 1 else DIRECTORY: each for n, each in enumerate(self.directory, 1)}


class Config(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    gateway: GatewaySettings = GatewaySettings()
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    journal: JournalSettings = JournalSettings()
    rules: RuleSettings = RuleSettings()
    source: tuple[AnySource, ...] = ()

    def __post_init__(self) -> None:
        check_sources(self.source)


_TABLES: dict[str, type[Struct]] = {
    "": Config,
    "gateway": GatewaySettings,
    "mqtt": MqttSettings,
    "http": HttpSettings,
    "journal": JournalSettings,
    "rules": RuleSettings,
    "rules.hours": HoursSettings,
    r"rules.venues.\w+": Profile,
}
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "bool": "true or false",
    "array": "a list in square brackets",
    "object": "a table of keys",
}
_BOUNDS = {">": "more than", ">=": "at least", "<": "less than", "<=": "at most"}


def load_config(path: Path | None = None) -> Config:
    """With no file, the embedded broker and the free public pages. A file gets only the sources that it names."""
    if path is None and os.environ.get(ENVIRONMENT):
        path = Path(os.environ[ENVIRONMENT])
    if path is None:
        return Config(gateway=GatewaySettings(directory=(DEFAULT_DIRECTORY,)), source=tuple(default_sources()))
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES:,} bytes, so this is no configuration")
    return parse_config(decode_text(data, str(path)), path)


def parse_config(text: str, path: Path) -> Config:
    """Relative paths count from `path`'s folder."""
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None

    def located(kind: type, value: Any) -> Path:
        if kind is not Path or not isinstance(value, str) or not value or "\0" in value:
            raise ValueError("expected a path in quotes")
        return Path(value) if value == "-" else path.parent / os.path.expanduser(value)

    if isinstance(gateway := tables.setdefault("gateway", {}), dict):
        gateway.setdefault("state_dir", str(GatewaySettings().state_dir))
    try:
        groups = []
        if isinstance(tables.get("source"), list):
            groups = [expand(table) for table in tables["source"]]
            tables["source"] = [table for group in groups for table in group]
        config = msgspec.convert(tables, Config, dec_hook=located)
        sources = iter(config.source)
        for group in groups:
            check_shares([next(sources) for _ in group])
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_explain(str(error), tables, groups)}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    directory = tuple(each if "://" in each else str(path.parent / each) for each in config.gateway.directory)
    return msgspec.structs.replace(config, gateway=msgspec.structs.replace(config.gateway, directory=directory))


def _explain(error: str, tables: dict[str, Any], groups: list[list[Any]]) -> str:
    """Put msgspec's message in the file's own terms, and suggest the key that was meant."""
    cause, place = _innermost(error)
    settings = next((each for pattern, each in _TABLES.items() if re.fullmatch(pattern, place)), None)
    value = _value_at(place, tables)
    if match := re.match(r"source\[(\d+)\]\.?", place):
        source = tables["source"][int(match[1])]
        source = source if isinstance(source, dict) else {}
        numbers = [number for number, group in enumerate(groups, 1) for _ in group]
        name = f'source "{source["name"]}"' if "name" in source else f"source number {numbers[int(match[1])]}"
        settings = source_settings().get(str(source.get("format")))
        if settings is None:
            return f"{name}: format must be one of {', '.join(source_settings())}"
        place = f"{name}, {place[match.end() :]}".removesuffix(", ")
    if match := re.fullmatch(r"Object contains unknown field `(.*)`", cause):
        keys = settings.__struct_encode_fields__ if settings else ()
        keys += ("channels",) * (settings is not None and settings.__struct_config__.tag in SPLIT_FEEDS)
        close = get_close_matches(match[1].lower(), keys, n=1)
        mend = f'; did you mean "{close[0]}"?' if close else f"; the keys here are {', '.join(keys)}" if keys else ""
        cause = f'unknown key "{match[1]}"{mend}'
    elif match := re.fullmatch(r"Object missing required field `(.*)`", cause):
        cause = f'the key "{match[1]}" is missing'
    elif place == "source" and "got `object`" in cause:
        cause = "write [[source]], with two brackets"
    else:
        cause = _in_words(cause, value)
    return f"{place}: {cause}" if place else cause


def _innermost(error: str) -> tuple[str, str]:
    """A venue's profile is checked apart from the file, so its error has a place within a place."""
    if match := re.fullmatch(r"(venues\.\w+): (.*) - at `\$\.(rules)`", error, re.DOTALL):
        cause, place = cause_and_place(match[2])
        return cause, ".".join(filter(None, (match[3], match[1], place)))
    return cause_and_place(error)


def _value_at(place: str, tables: dict[str, Any]) -> object:
    value: Any = tables
    try:
        for step in re.findall(r"[^.\[\]]+", place):
            value = value[int(step) if isinstance(value, list) else step]
    except (LookupError, TypeError, ValueError):
        return None
    return value


def _in_words(cause: str, value: object) -> str:
    """What msgspec says of a value's type or range, as a sentence with the mend."""
    shown = "this" if value is None or isinstance(value, dict | list) else json.dumps(value, default=str)[:60]
    if match := re.fullmatch(r"Expected `(.*)`, got `(\w+)`", cause):
        wanted = [kind for kind in match[1].split(" | ") if kind != "null"]
        text, mend = str(value).strip().lower(), ""
        is_number = re.fullmatch(r"-?\d+(\.\d+)?" if "float" in wanted else r"-?\d+", text)
        if match[2] == "str" and (text in ("true", "false") if "bool" in wanted else is_number and "str" not in wanted):
            mend = f"; write {text}, without quotes"
        elif "array" in wanted and shown != "this":
            mend = f"; write [{shown}]"
        elif "str" in wanted and shown != "this":
            mend = f'; write "{text}", in quotes'
        return f"{shown} must be {' or '.join(_KINDS.get(kind, kind) for kind in wanted)}{mend}"
    if match := re.fullmatch(r"Expected `(\w+)` (of length )?([<>]=?) (\S+)", cause):
        bound = f"{_BOUNDS[match[3]]} {match[4].removesuffix('.0')}"
        return f"its length must be {bound}" if match[2] else f"{shown} must be {bound}"
    if match := re.fullmatch(r"Expected `str` matching regex (.*)", cause):
        return f"{shown} must have the form {match[1]}"
    if cause.startswith("Invalid enum value"):
        return f"{shown} is not one of this key's values; see docs/reference/configuration.md"
    return cause
