"""The OpenAPI document, made from the table of routes and the types."""

import msgspec

from gateway.web.access import Need
from gateway.web.constraints import BODY_FIELDS, Json, entry_conditions, parameter
from gateway.web.replies import JSON
from gateway.web.routes import OPENAPI_PATH, PARAMETERS, ROUTES, Route
from gateway.web.types import Entry, Position, Problem, Readiness, Withdrawal
from haltstate import Heartbeat, MarketState, SymbolState, Timestamp

_EVENTS = {
    "begin": Position,
    "market": MarketState,
    "state": SymbolState,
    "synced": Position,
    "heartbeat": Heartbeat,
}
_SECURITY: dict[Need, list[Json]] = {
    Need.NOTHING: [],
    Need.READ: [{}, {"readToken": []}, {"writeToken": []}],
    Need.WRITE: [{"writeToken": []}],
}

_BAD_REQUEST = (
    "The request breaks its schema, has an unknown or repeated parameter, a symbol that is ambiguous, a time that does "
    "not exist, or a period that ends before it begins."
)

_EXAMPLES: dict[type, dict[str, str]] = {
    Entry: {"symbol": "ZVZZT", "operator": "ada"},
    Withdrawal: {"entry": "5e1f09c2", "operator": "ada"},
}


def document() -> Json:
    types = [kind for route in ROUTES for kind in (route.gives, route.takes) if kind]
    _, schemas = msgspec.json.schema_components(
        [*types, *_EVENTS.values(), Problem], schema_hook=_schema_of, ref_template="#/components/schemas/{name}"
    )
    for body in _EXAMPLES:
        for name, field in schemas[body.__name__]["properties"].items():
            field.get("anyOf", [field])[0].update(BODY_FIELDS.get(name, {}))  # An optional one's second is null.
    itself = {
        "operationId": "openapi",
        "summary": "This document.",
        "security": [],
        "responses": {"200": _response("OpenAPI 3.1.", {"type": "object"}), "default": _problem()},
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "halt-gateway",
            "version": "1",
            "description": "Whether a US stock may trade. Answers may gain fields, and sets of words may grow.",
        },
        "servers": [{"url": ".."}],  # Relative to this document, so it holds behind a proxy.
        "paths": {route.path: {route.method.lower(): _operation(route)} for route in ROUTES}
        | {OPENAPI_PATH: {"get": itself}},
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "readToken": {"type": "http", "scheme": "bearer", "description": "Needed only where one is set."},
                "writeToken": {"type": "http", "scheme": "bearer"},
            },
        },
    }


def _operation(route: Route) -> Json:
    places = {"symbol": "path"} if "{symbol}" in route.path else {}
    places |= dict.fromkeys(route.query, "query")
    schema = _reference(route.gives) if route.gives else {"type": "string"}
    operation: Json = {
        "operationId": route.handler.__name__,
        "summary": route.summary,
        "security": _SECURITY[route.need],
        "parameters": [
            {
                "name": name,
                "in": place,
                "required": place == "path",
                "description": PARAMETERS[name][0],
                "example": PARAMETERS[name][1],
                "schema": parameter(name, place == "path"),
            }
            for name, place in places.items()
        ],
        "responses": {"200": _response(route.summary, schema, route.media_type), "default": _problem()},
    }
    if route.takes:
        body: Json = {"schema": _reference(route.takes), "example": _EXAMPLES[route.takes]}
        if route.takes is Entry:
            body["schema"]["allOf"] = entry_conditions(lift=route.handler.__name__ == "lift")
        operation["requestBody"] = {"required": True, "content": {JSON: body}}
    if places or route.takes:
        operation["responses"]["400"] = _response(_BAD_REQUEST, _reference(Problem))
    if route.gives is Readiness:
        operation["responses"]["503"] = _response("Not ready.", {"anyOf": [schema, _reference(Problem)]})
    if route.handler.__name__ == "events":
        events = ", ".join(f"`{name}` ({kind.__name__})" for name, kind in _EVENTS.items())
        operation["description"] = f"Server-sent events, with the schema of each one's data: {events}."
    return operation


def _response(description: str, schema: Json, media_type: str = JSON) -> Json:
    return {"description": description, "content": {media_type.partition(";")[0]: {"schema": schema}}}


def _problem() -> Json:
    return _response("A refusal or a failure.", _reference(Problem))


def _reference(kind: type) -> Json:
    return {"$ref": f"#/components/schemas/{kind.__name__}"}


def _schema_of(kind: type) -> Json:
    if kind is Timestamp:
        return {"type": "string", "format": "date-time"}
    raise NotImplementedError
