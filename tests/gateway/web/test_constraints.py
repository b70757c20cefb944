"""The OpenAPI document's patterns and conditions, against the code that enforces them."""

from itertools import product

import msgspec
import pytest
from jsonschema import Draft202012Validator

from feeds.errors import InputError
from feeds.notice import LISTING_MARKETS
from gateway.web.entries import KINDS, notice_of
from gateway.web.openapi import document
from gateway.web.types import Entry
from tests.support.web import at

DOCUMENT = document()
SYMBOLS = ["aapl", "BRK.B", "brk/b", "ABRpD", "ABR$D", "ABR PRD", "ACHR+", " F ", "*", ".A", "A,B", "É", "A" * 25]
MARKETS = ["XNAS", "xnas", "NYSE", "cboe", "NASDAQ", "IEX", "XNA", "XN-S"]
TIMES = ["2026-03-02", "2026-03-02t9:30z", "2026-03-02 09:30:00,5 -0500", "9:45", "25:00", "2026-13-01", "03/02/2026"]


def validator(schema):
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator({**schema, "components": DOCUMENT["components"]})


def bodies():
    fields = {"market": "XNAS", "venue": "BATS", "level": 1, "reason": "merger", "resume_at": "11:00"}
    for kind, symbol, *given in product(KINDS, ("AAPL", "*", None), *[(False, True)] * len(fields)):
        if sum(given) <= 2:
            yield {"kind": kind, "symbol": symbol} | {
                n: v for (n, v), on in zip(fields.items(), given, strict=True) if on
            }
    yield from ({"symbol": symbol, "market": "XNAS"} for symbol in SYMBOLS)
    yield from ({"kind": "venue_halt", "symbol": "AAPL", "venue": venue} for venue in [*MARKETS, None])
    yield from ({"symbol": "AAPL", "at": time} for time in TIMES)
    yield from ({"symbol": "AAPL", "operator": name} for name in (" ", "a\nb", "Zoë B"))
    for reason in ("News Pending", "T1", "market-wide-1", None):
        yield from ({"symbol": symbol, "market": "XNAS", "reason": reason} for symbol in ("AAPL", "*"))


@pytest.mark.parametrize("action", ["declare", "lift"])
def test_an_entry_fits_its_schema_exactly_when_the_server_takes_it(action):
    body = DOCUMENT["paths"][f"/v1/{action}"]["post"]["requestBody"]
    schema = validator(body["content"]["application/json"]["schema"])
    for fields in bodies():
        entry, refusal = {"operator": "ada"} | fields, None
        try:
            typed = msgspec.convert(entry, Entry)
            notice_of(typed, lift=action == "lift", now=at("10:00"), listings={}, listing_markets=LISTING_MARKETS)
        except InputError as error:
            refusal = error
        assert schema.is_valid(entry) == (refusal is None), (entry, refusal)


@pytest.mark.parametrize(
    ("path", "name", "values"),
    [
        ("/v1/verdict/{symbol}", "symbol", SYMBOLS),
        ("/v1/verdict/{symbol}", "venue", MARKETS),
        ("/v1/verdict/{symbol}", "require_complete", ["true", "FALSE", "1", "yes", " true", ""]),
        ("/v1/history", "symbol", ["*", "A,B"]),
        ("/v1/history", "since", ["2026-03-02t9:30z", "9:45", "2026-13-01"]),
    ],
)
async def test_a_parameter_fits_its_schema_exactly_when_the_server_takes_it(site, path, name, values):
    [described] = [each for each in DOCUMENT["paths"][path]["get"]["parameters"] if each["name"] == name]
    for value in values:
        in_path = described["in"] == "path"
        url = path.format(symbol=value.replace("/", "%2F") if in_path else "AAPL")
        status, answer = await site.request("GET", url, params={} if in_path else {name: value})
        assert status == (200 if validator(described["schema"]).is_valid(value) else 400), (value, answer)
