"""The OpenAPI schemas. Their types come from the structs that the routes encode, so the two cannot drift apart."""

from typing import Any

import msgspec

from halts.engine import codec
from halts.web.question import Question
from state_machines.decisions.decision import Decision
from state_machines.status import Status
from state_machines.units import Instant, Price

JSON = "application/json"
Schema = dict[str, Any]

QUESTION_FIELDS = {
    "subject": "A subject such as STOCK:IBM, or an instrument's name such as ESH0 or an option's OCC symbol. Required.",
    "side": "The order's side. For anything but a stock, a short sale is a sale.",
    "price": "The order's limit price. Price limits and bands are checked only if it is given.",
    "extended": "Whether a stock's early and late sessions count as open.",
    "bid": "The national best bid, which a restricted short sale must be priced above.",
    "market": "Whether the order is a market order.",
    "strict": "Whether a yes with anything unchecked becomes unknown.",
}
_SHARED_FIELDS = {
    "subject": "The venue, contract, stock or option class.",
    "text": "One sentence for a person.",
    "reason": "Why the subject is halted or unknown.",
    "kind": "The kind of halt.",
    "rule": "The citation of the rule that applies.",
    "until": "When the halt is due to end, if that is known.",
    "by": "Who sent the event behind the record.",
    "at_limit": "`offered` while sellers wait at the lower limit, and `bid` while buyers wait at the upper one.",
}
_DECISION_FIELDS = _SHARED_FIELDS | {
    "verdict": "Trade only if this is `yes`. Treat a value that you do not know as no.",
    "next_open": "When a closed subject is next scheduled to open.",
    "lower": "A future's lower price limit, or the bottom of a stock's band.",
    "upper": "A future's upper price limit, or the top of a stock's band.",
    "short_restricted": "Whether short sales of the stock are restricted. Null if that is not known.",
    "estimated": "Whether the stock's band, pause or restriction is Halts's own estimate.",
    "unchecked": "What bore on the question and is not known.",
}
_STATUS_FIELDS = _SHARED_FIELDS | {
    "seq": "The record's number, counted across all subjects.",
    "time": "When the status began.",
    "state": "Whether the subject is trading.",
    "level": "NYSE's level in a circuit-breaker halt.",
    "rest_of_day": "Whether the halt lasts until the close.",
    "detail": "A declared halt's reason, in its source's words.",
    "session": "The part of the trading day.",
    "index": "The index that NYSE's circuit breakers follow.",
    "triggers": "The index values that trigger each level.",
    "levels_reached": "How many levels have been reached today.",
    "collar": "The trading collar in force on index arbitrage.",
    "limit_percent": "The size of the futures limit in force, in percent.",
    "limit_down": "The future's lower price limit.",
    "limit_up": "The future's upper price limit.",
    "watch_until": "When the observation period at a limit ends.",
    "second_day": "Whether CME's second-day limits apply.",
    "settlement_floor": "The lowest price at which the future may settle.",
    "index_exercise": "Whether index options may be exercised.",
    "equity_exercise": "Whether the class's equity options may be exercised.",
    "classes": "The option classes that trade, in a session in which only some do.",
    "price": "The price that caused the change.",
    "window": "The start and end of the bar that caused the change.",
    "uncertainty_s": "How many seconds later the true `time` and `until` may be.",
    "override": "Whether the event overrode a circuit-breaker halt.",
    "extended": "The stocks' state in their extended hours.",
    "extended_reason": "The reason for the state in `extended`.",
    "stale_feed": "The symbol whose feed is stale.",
    "stale_cause": "Why the feed counts as stale.",
    "suspect": "Whether the halt rests on what looks like a bad print.",
    "reference_derived": "Whether the reference price came from the feed's own close.",
    "advice": "How to supply a missing feed.",
    "began": "A declared halt's own start, which is before `time` if news of it came late.",
    "estimated": "Whether the halt is Halts's own estimate of a volatility pause.",
}
_SCALARS: dict[type, Schema] = {
    Instant: {"type": "string", "format": "date-time"},
    Price: {"type": ["number", "string"], "exclusiveMinimum": 0},
}

_PAST_FIELDS = {
    "origin": {"enum": ["published", "archive"], "description": "With `at`: `archive` if worked out from the events."},
    "published": {"type": ["string", "null"], "description": "With `at`: when the deciding record was published."},
    "event": {"type": ["object", "null"], "description": "With `at`: the event that caused that record."},
    "sender": {"type": ["string", "null"], "description": "With `at`: the person or feed that the event names."},
}


def schemas() -> dict[str, Schema]:
    described: dict[type, dict[str, str]] = {
        Question: QUESTION_FIELDS,
        _sent(Decision): _DECISION_FIELDS,
        _sent(Status): _STATUS_FIELDS,
    }
    _, found = msgspec.json.schema_components(
        described, schema_hook=lambda kind: dict(_SCALARS[kind]), ref_template="#/components/schemas/{name}"
    )
    for struct, descriptions in described.items():
        for name, field in found[struct.__name__]["properties"].items():
            field["description"] = descriptions.get(name, "")
    decision = found["Decision"]
    found["Status"]["required"] = [
        name for name in codec.fields_of(Status(subject="STOCK:A", state="open")) if name in Status.__struct_fields__
    ]  # A stock's record has only the fields that every record has.
    with_status = _extended(decision, status=ref("Status") | {"description": "The subject's record."})
    return found | {
        "DecisionWithStatus": with_status
        | {"title": "DecisionWithStatus", "properties": with_status["properties"] | _PAST_FIELDS},
        "WatchedDecision": _extended(decision, name={"type": "string", "description": "The name as it was listed."})
        | {"title": "WatchedDecision"},
        "Status": _extended(
            found["Status"] | {"description": "One subject's record. Fields of other kinds of subject are left out."},
            type={"const": "status", "description": "The kind of record."},
            v={"type": "integer", "description": "The version of the record's format."},
        ),
    }


def _sent(struct: type[msgspec.Struct]) -> type[msgspec.Struct]:
    """The struct without its defaults, which mean nothing in an answer."""
    return msgspec.defstruct(struct.__name__, [(field.name, field.type) for field in msgspec.structs.fields(struct)])


def _extended(schema: Schema, **fields: Schema) -> Schema:
    return schema | {"properties": schema["properties"] | fields, "required": [*schema["required"], *fields]}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def list_of(name: str) -> Schema:
    return {"type": "array", "items": ref(name)}


def body(media_type: str, text: str, schema: Schema) -> dict[str, Any]:
    return {"requestBody": {"description": text, "required": True, "content": {media_type: {"schema": schema}}}}


def errors(**texts: str) -> dict[int | str, dict[str, Any]]:
    """Describe a route's error responses. Each keyword is a status code after an underscore, such as `_400`."""
    refusal = {"type": "object", "properties": {"detail": {"type": "string", "description": "The cause."}}}
    return {
        int(code[1:]): {"description": text, "content": {JSON: {"schema": refusal}}} for code, text in texts.items()
    }


def responses(media_type: str, schema: Schema, **error_texts: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": schema}}}, **errors(**error_texts)}
