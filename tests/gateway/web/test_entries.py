import msgspec
import pytest

from feeds.errors import InputError
from feeds.notice import LISTING_MARKETS
from feeds.notices.jsonl import decode_notice, encode_notice
from gateway.web.entries import notice_of
from gateway.web.types import Entry
from haltstate import HaltClient
from tests.support import until
from tests.support.web import at, serve


def read(lift=False, **fields):
    entry = msgspec.convert({"operator": "ada"} | fields, Entry)
    return notice_of(entry, lift=lift, now=at("10:00"), listings={"AAPL": "XNAS"}, listing_markets=LISTING_MARKETS)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "needs `symbol`"),
        ({"symbol": "*"}, "needs `market`"),
        ({"symbol": "*", "market": "EDGX"}, "not a listing market"),
        ({"symbol": "*", "market": "XNAS", "reason": "market_wide_1"}, "give `level`"),
        ({"symbol": "*", "kind": "value_outage"}, "one product"),
        ({"symbol": "AAPL", "market": "XASE"}, "listed on XNAS, not XASE"),
        ({"symbol": "AAPL", "venue": "XASE", "lift": True}, "`venue` has no meaning"),
        ({"symbol": "AAPL", "kind": "venue_halt", "venue": "AMEX"}, "use XASE"),
        ({"symbol": "AAPL", "kind": "market_wide", "level": 1}, "`symbol` has no meaning"),
        ({"symbol": "AAPL", "reason": "news_pendng"}, "use news_pending"),
        ({"symbol": "AAPL", "reason": "merger", "lift": True}, "`reason` has no meaning"),
        ({"symbol": "AAPL", "at": "2026-03-02"}, "no time of day"),
        ({"symbol": "AAPL", "at": "9:30pm"}, "is not a time"),
        ({"symbol": "AAPL", "at": "2027-03-02 10:00"}, "days ahead"),
        ({"symbol": "AAPL", "resume_at": "09:00"}, "before the entry's own time"),
        ({"symbol": "AAPL", "kind": "resume_time", "resume_at": "11:00", "lift": True}, "cannot be lifted"),
        ({"symbol": "AAPL", "operator": "a\nb"}, "on one line"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(InputError, match=words):
        read(**fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"symbol": "brk/b", "market": "xnys", "reason": "News pending", "resume_at": "10:30", "note": "é"},
        {"symbol": "AAPL", "kind": "value_outage", "lift": True},
        {"kind": "market_wide", "level": 2},
        {"kind": "market_wide", "level": 2, "lift": True},
        {"symbol": "*", "kind": "venue_halt", "venue": "BATS", "at": "9:45"},
    ],
)
def test_an_entry_is_a_notice_that_a_file_could_hold(fields):
    notice = read(**fields)
    assert decode_notice(encode_notice(notice)) == notice


async def enter(site, action, **entry):
    status, receipt = await site.enter(action, **entry)
    assert status == 200, receipt
    return receipt


async def why(site, path):
    return (await site.get(f"/v1/verdict/{path}"))["why"]


async def test_every_kind_is_declared_and_lifted(site):
    for entry, stopped, cause, free in [
        ({"symbol": "AAPL", "reason": "news_pending"}, "AAPL", "regulatory_halt", "MSFT"),
        ({"symbol": "*", "market": "XNAS", "reason": "sip_halt"}, "MSFT", "regulatory_halt", "BRK.B"),
        ({"kind": "venue_halt", "symbol": "AAPL", "venue": "BATS"}, "AAPL?venue=BATS", "operational_halt", "AAPL"),
        ({"kind": "venue_halt", "symbol": "*", "venue": "XNYS"}, "MSFT?venue=XNYS", "operational_halt", "BRK.B"),
        ({"kind": "market_wide", "level": 1}, "BRK.B", "regulatory_halt", None),
        ({"kind": "market_wide", "level": 3}, "AAPL", "regulatory_halt", None),
    ]:
        receipt = await enter(site, "declare", **entry)
        assert (receipt["changed"], receipt["warnings"]) == (True, [])
        assert not (await enter(site, "declare", **entry))["changed"]
        assert await why(site, stopped) == cause
        assert free is None or await why(site, free) == "ok"
        entry.pop("reason", None)
        receipt = await enter(site, "lift", **entry)
        assert (receipt["changed"], receipt["warnings"]) == (True, [])
        assert not (await enter(site, "lift", **entry))["changed"]
        assert await why(site, stopped) == "ok"


async def test_a_value_outage_and_a_sip_halts_resume_time(site):
    site.clock.set("07:00")
    await enter(site, "declare", kind="value_outage", symbol="MSFT", at="2026-02-27 15:00")
    assert await why(site, "MSFT?venue=BATS") == "value_outage"
    await enter(site, "lift", kind="value_outage", symbol="MSFT")
    assert await why(site, "MSFT?venue=BATS") == "ok"

    await enter(site, "declare", symbol="*", market="XNAS", reason="sip_halt", resume_at="07:20")
    receipt = await enter(site, "declare", kind="resume_time", symbol="*", market="XNAS", resume_at="07:30")
    assert receipt["market"]["listing_halts"]["XNAS"]["resume_at"] == "2026-03-02T12:30:00.000000000Z"
    for clock, expected in (("07:29", "regulatory_halt"), ("07:30", "ok")):
        site.clock.set(clock)
        site.daemon.submit([])
        assert await why(site, "AAPL") == expected


async def test_a_receipt_says_what_may_surprise(site):
    assert "check the spelling" in (await enter(site, "declare", symbol="APPL"))["warnings"][0]

    receipt = await enter(site, "declare", symbol="AAPL", at="19:50")
    assert (receipt["changed"], receipt["state"]["status"]) == (False, "trading")
    assert "waits" in receipt["warnings"][0]
    await enter(site, "lift", symbol="AAPL", at="19:50")  # Which withdraws it.
    site.clock.set("19:51")
    site.daemon.submit([])
    assert await why(site, "AAPL") == "ok"

    assert not (await enter(site, "declare", kind="market_wide", level=1))["changed"]  # Too late in the day.

    await enter(site, "declare", kind="venue_halt", symbol="MSFT", venue="BATS")
    assert not (await enter(site, "lift", kind="venue_halt", symbol="*", venue="BATS"))["changed"]  # C1.


async def test_an_entry_that_does_not_do_what_was_meant_says_why(site):
    nasdaq, bats = {"symbol": "*", "market": "XNAS"}, {"kind": "venue_halt", "symbol": "MSFT", "venue": "BATS"}
    for action, entry, warning in [
        ("declare", {"symbol": "AAPL", "at": "09:50"}, None),
        ("lift", {"symbol": "AAPL", "at": "09:45"}, "AAPL is still halted: that was declared after"),
        ("lift", {"symbol": "AAPL"}, None),
        ("declare", {"symbol": "AAPL", "at": "09:55"}, None),
        ("declare", nasdaq | {"kind": "resume_time", "resume_at": "11:00"}, "all of XNAS is not halted, and a resume"),
        ("declare", nasdaq, None),
        ("lift", nasdaq | {"at": "09:59"}, "all of XNAS is still halted"),
        ("lift", nasdaq, None),
        ("declare", bats, None),
        ("lift", {"symbol": "MSFT"}, "BATS still has its own halt of MSFT"),
        ("lift", bats | {"at": "09:59"}, "BATS is still halted"),
        ("lift", bats, None),
        ("declare", bats | {"at": "09:00"}, None),
        ("declare", {"kind": "market_wide", "level": 2}, None),
        ("declare", {"kind": "market_wide", "level": 1}, "Level 1 is not in force"),
        ("lift", {"kind": "market_wide", "level": 1}, "Level 2 is still in force: lift that level"),
        ("lift", {"kind": "market_wide", "level": 2, "at": "09:59"}, "Level 2 is still in force: it began after"),
        ("lift", {"symbol": "AAPL"}, "AAPL is still halted: a symbol's resume does not cut a circuit breaker"),
    ]:
        warnings = (await enter(site, action, **entry))["warnings"]
        assert [each[: len(warning or "")] for each in warnings] == [warning] * bool(warning), (action, entry, warnings)


async def test_an_entry_and_the_token_outlive_a_restart(tmp_path):
    async with serve(tmp_path) as site:
        await enter(site, "declare", symbol="AAPL", at="09:45:10", note="e-mail")
        token = site.token
    async with serve(tmp_path, start="10:05") as site:
        explanation = await site.get("/v1/explain/AAPL")
        assert site.token == token
        assert await why(site, "AAPL") == "regulatory_halt"
    halt, said = explanation["state"]["halt"], explanation["steps"][-1]["notice"]
    assert (halt["started_at"], halt["start_basis"]) == ("2026-03-02T14:45:10.000000000Z", "official")
    assert (said["via"], said["operator"], said["note"]) == ("operator", "ada", "e-mail")


async def test_a_declared_halt_that_the_listing_market_has_ended_says_so(site):
    site.hear("resume", "AAPL", "09:58")
    [warning] = (await enter(site, "declare", symbol="AAPL", at="09:55"))["warnings"]
    assert warning.startswith("AAPL is not halted: it resumed after")


async def test_an_entry_is_withdrawn_by_its_id_also_after_a_restart(tmp_path):
    async with serve(tmp_path) as site:
        site.hear("halt", "AAPL", "09:50")
        wrong = await enter(site, "lift", symbol="AAPL")
        assert wrong["state"]["tradable"]
        assert wrong["entry"] in [step["entry"] for step in (await site.get("/v1/explain/AAPL"))["steps"]]
    async with serve(tmp_path, start="10:05") as site:
        receipt = await enter(site, "withdraw", entry=wrong["entry"].upper())
        assert receipt["changed"] and receipt["state"]["halt"]["started_at"] == "2026-03-02T14:50:00.000000000Z"
        status, problem = await site.enter("withdraw", entry="00000000")
        assert status == 400 and "holds no entry" in problem["message"]
    async with serve(tmp_path, start="10:10") as site:
        assert (await site.get("/v1/verdict/AAPL"))["why"] == "regulatory_halt"


async def test_a_subscriber_reads_a_mistyped_symbol_as_unknown_after_a_lift_or_a_withdrawal(site):
    async with HaltClient(site.daemon.mqtt_url) as halts:
        await until(lambda: halts.can_trade("AAPL"))
        await enter(site, "lift", symbol="APPL")
        mistake = await enter(site, "declare", kind="venue_halt", symbol="MSTF", venue="BATS")
        await until(lambda: halts.verdict("MSTF", "BATS").why == "operational_halt")
        await enter(site, "withdraw", entry=mistake["entry"])
        await until(lambda: halts.verdict("MSTF", "BATS").why != "operational_halt")
        assert not (halts.can_trade("APPL") or halts.can_trade("MSTF"))
    assert [(await site.get(f"/v1/verdict/{typo}"))["why"] for typo in ("APPL", "MSTF")] == ["unknown"] * 2


async def test_a_sip_halt_outlasts_the_snapshot_that_the_sips_return_triggers(site):
    await enter(site, "declare", symbol="*", market="XNAS", reason="sip_halt")
    site.hear("resume", "AAPL", restated=True)
    await site.idle()
    assert (await site.get("/v1/state/AAPL"))["halt"]["reason"] == "sip_halt"
    site.hear("resume", "AAPL", "10:00:01")
    assert (await site.get("/v1/state/AAPL"))["tradable"]
