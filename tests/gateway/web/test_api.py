import asyncio
import subprocess
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator

from gateway.web import audit_process, past
from gateway.web.access import Access
from gateway.web.api import Api
from gateway.web.server import application
from gateway.web.settings import HttpSettings
from haltstate import HaltClient
from tests.support import until
from tests.support.daemon import NOTICES_SOURCE, notice
from tests.support.web import DAY, at, many_symbols, serve


async def test_state_and_verdicts(site):
    site.hear("halt", "AAPL", "09:58:00.123456789", reason="news_pending")
    site.hear("venue_halt", "BRK.B", market="BATS", via="direct")

    state = await site.get("/v1/state/aapl?venue=xbos")
    assert (state["status"], state["halt"]["started_at"]) == ("halted", "2026-03-02T14:58:00.123456789Z")
    assert (state["verdict"]["why"], state["verdict"]["orders"]["new"]) == ("regulatory_halt", "rejected")
    for path, why in {
        "MSFT": "ok",
        "NOPE": "unknown",
        "BRK.B": "ok",
        "BRK%2FB?venue=BATS": "operational_halt",
        "brk%20b?venue=XNYS": "ok",
    }.items():
        verdict = await site.get(f"/v1/verdict/{path}")
        assert (verdict["why"], verdict["may_trade"]) == (why, why == "ok")
    overview = await site.get("/v1/state")
    assert ({s["symbol"] for s in overview["states"]}, overview["seq"]) == ({"AAPL", "BRK.B"}, site.daemon.view.seq)


async def test_a_segment_or_an_operator_is_asked_about_as_its_exchanges(site):
    site.hear("venue_halt", "AAPL", market="XNAS", via="direct")
    site.hear("venue_halt", "AAPL", market="EDGX", via="direct")
    for venue, why in {"xngs": "operational_halt", "CBOE": "operational_halt", "BZXD": "ok"}.items():
        assert (await site.get(f"/v1/verdict/AAPL?venue={venue}"))["why"] == why


async def test_verdicts_fail_closed_as_the_clients_do(tmp_path):
    async with serve(tmp_path, NOTICES_SOURCE + 'covers = ["XNAS"]') as site:
        site.hear("ssr", "NOWHERE", on=False, market="BATS")  # Known, with no listing market.
        await site.idle()
        expected = {"AAPL": "ok", "BRK.B": "stale", "NOWHERE": "stale", "NOPE": "unknown"}
        assert {symbol: (await site.get(f"/v1/verdict/{symbol}"))["why"] for symbol in expected} == expected
        assert (await site.get("/v1/state/BRK.B"))["verdict"]["may_trade"] is False
        async with HaltClient(site.daemon.mqtt_url) as client:
            await until(lambda: {symbol: client.verdict(symbol, None).why for symbol in expected} == expected)


async def test_a_verdict_does_not_wait_for_the_state_to_be_published(site, monkeypatch):
    symbols = many_symbols(400)
    site.daemon.submit([notice("ssr", symbol, on=True, listing_market="XNAS", at=at("09:00")) for symbol in symbols])
    await site.idle()
    site.daemon.submit([notice("halt", symbol, at=site.clock()) for symbol in symbols])
    with monkeypatch.context() as stalled:  # Undone before the daemon stops, which waits for its work to be done.
        stalled.setattr(site.daemon.engine, "step", lambda now: False)
        assert (await site.get(f"/v1/verdict/{symbols[-1]}"))["why"] == "regulatory_halt"
        assert site.daemon.view.states[symbols[-1]].tradable


async def test_errors_name_their_cause(site):
    for method, path, status, words in [
        ("GET", "/v1/verdict/AAPL?venu=XASE", 400, "'venu' is not a parameter; this route takes venue"),
        ("GET", "/v1/verdict/AAPL?venue=NYSE", 400, "use XNYS"),
        ("GET", "/v1/verdict/AAPL?venue=", 400, "is not a market"),
        ("GET", "/v1/verdict/AAPL?venue=XASE&venue=BATS", 400, "more than once"),
        ("GET", "/v1/state/%3Cb%3E", 400, "is not a symbol"),
        ("GET", "/v1/state/%ff%00", 400, "is not a symbol"),
        ("GET", "/v1/history?since=03/02/2026", 400, "since: "),
        ("GET", "/v1/history?since=2026-03-02T10:00+01:00", 400, "write + as %2B"),
        ("GET", "/v1/history?since=2026-03-02&until=2026-03-01", 400, "before `since`"),
        ("GET", "/v1/halts", 404, "openapi.json lists them"),
        ("GET", "/board/..%2Fserver.py", 404, "no route"),
        ("GET", "/v1/lift", 405, "use POST"),
    ]:
        got, problem = await site.request(method, path)
        assert got == status and words in problem["message"], (path, problem)


async def test_probes_and_metrics(site):
    await until(lambda: not site.daemon.unready())
    assert await site.get("/readyz") == {"ready": True, "problems": []}
    assert "halt_gateway_" in await site.get("/metrics")

    await site.daemon.broker.stop()
    await until(site.daemon.unready)
    status, answer = await site.request("GET", "/readyz")
    assert status == 503 and "broker" in answer["problems"][0]
    assert await site.get("/healthz") == "ok\n"


async def test_history_and_explain_follow_the_configured_rules(tmp_path):
    async with serve(tmp_path, NOTICES_SOURCE + '[rules.venues.XNAS]\nreopening = "cross"') as site:
        site.hear("halt", "MSFT", "09:31", reason="luld_pause")
        site.hear("resume", "MSFT", "09:36")
        site.hear("halt", "AAPL", "09:40")
        site.hear("resume", "AAPL", "09:45", market="XBOS", via="direct", listing_market=None)
        site.hear("resume", "AAPL", "09:55")

        history, explanation = await asyncio.gather(
            site.get(f"/v1/history?since={quote(DAY + ' 09:37')}&until={DAY}"),
            site.get(f"/v1/explain/aapl?at={DAY}T09:50"),
        )
        assert [(h["symbol"], h["end_basis"], h["reopening"]) for h in history["halts"]] == [
            ("AAPL", "official", "cross")
        ]
        assert explanation["state"]["status"] == "halted"
        assert explanation["steps"][-1]["effect"].startswith("overruled")


def test_too_long_an_answer_and_a_missing_journal_are_refused(site, tmp_path, monkeypatch):
    def ask(state_dir):
        return audit_process.answer(
            audit_process.Question(state_dir, site.daemon.rulebook.settings, True, at("11:00"), "AAPL", 0, 0)
        )

    monkeypatch.setattr(audit_process, "MAX_ROWS", 0)
    assert ask(site.state_dir) == (
        audit_process.TOO_MANY,
        b"the answer has 1 rows and the limit is 0; give a later `since`",
    )
    assert ask(tmp_path / "nothing")[0] == audit_process.UNREADABLE


async def test_slow_questions_are_bounded_and_ended_and_hold_up_nothing(site, monkeypatch):
    workers = []

    def stuck(_command, **options):
        workers.append(subprocess.Popen(["sleep", "600"], **options))
        return workers[-1]

    # Only this module's: asyncio starts the embedded broker through `subprocess` too.
    monkeypatch.setattr(past, "subprocess", SimpleNamespace(Popen=stuck, PIPE=subprocess.PIPE))
    monkeypatch.setattr(past, "WAITING", 1)
    asked = [asyncio.create_task(site.request("GET", "/v1/history")) for _ in range(past.AT_ONCE + 2)]

    status, problem = await next(asyncio.as_completed(asked))
    assert (status, problem["error"], len(workers)) == (503, "busy", past.AT_ONCE)
    assert (await site.get("/v1/verdict/AAPL"))["may_trade"]

    monkeypatch.setattr(past, "WAITING", 10)  # The server may not yet have seen that the callers have gone.
    monkeypatch.setattr(past, "SECONDS", 0.05)
    for task in asked:
        task.cancel()
    await until(lambda: all(each.poll() for each in workers))
    assert (await site.request("GET", "/v1/explain/AAPL"))[1]["error"] == "timeout"
    await until(lambda: all(each.poll() for each in workers))


async def test_openapi_describes_every_route_and_its_real_answers(site):
    document = await site.get("/v1/openapi.json")
    app = application(Api(site.daemon, site.state_dir, 1), Access(HttpSettings(), site.state_dir))
    served = {(route.method, route.resource.canonical) for route in app.router.routes() if route.method != "HEAD"}
    described = {(method.upper(), path) for path, item in document["paths"].items() for method in item}
    assert described == {(method, path) for method, path in served if path != "/" and not path.startswith("/board/")}
    for schema in document["components"]["schemas"].values():
        Draft202012Validator.check_schema(schema)

    def check(described, answer):
        schema = described["content"]["application/json"]["schema"]
        Draft202012Validator({**schema, "components": document["components"]}).validate(answer)

    await until(lambda: not site.daemon.unready())
    site.hear("halt", "AAPL", "09:59", reason="news_pending")
    site.hear("venue_halt", "*", market="XASE")
    for method, path in sorted(described - {("GET", "/v1/events")}):
        operation = document["paths"][path][method.lower()]
        if method == "POST":
            check(operation["requestBody"], entry := operation["requestBody"]["content"]["application/json"]["example"])
            if path == "/v1/withdraw":
                entry["entry"] = (await site.enter("declare", symbol="MSFT"))[1]["entry"]
            status, answer = await site.enter(path.removeprefix("/v1/"), **entry)
        else:
            query = {p["name"]: p["example"] for p in operation.get("parameters", ()) if p["in"] == "query"}
            status, answer = await site.request(method, path.format(symbol="AAPL"), params=query)
        assert status == 200, (path, answer)
        if isinstance(answer, str):
            assert "text/plain" in operation["responses"]["200"]["content"]
        else:
            check(operation["responses"]["200"], answer)
    check(document["paths"]["/v1/lift"]["post"]["responses"]["default"], (await site.request("POST", "/v1/lift"))[1])


@pytest.mark.parametrize(
    "fields",
    [{"listen": "8750"}, {"listen": "h:99999"}, {"allowed_hosts": ("*",)}, {"allowed_hosts": ("gateway:8750",)}],
)
def test_bad_settings(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        HttpSettings(**fields)
