"""The registry's account of its decisions, and the rule behind each."""

from msgspec import Struct

from feeds.notice import Notice

_OURS = "the gateway's own choice"

CITATIONS = {
    "A1": "BZX 11.29(a)(10)",
    "A2": "BZX 11.29(b)(4)-(5); BYX 11.28(b); BX 4120(b); NYSE American 7.18E(b)(4)-(5)",
    "A3": _OURS,
    "A4": _OURS,
    "A5": _OURS,
    "A6": _OURS,
    "A7": _OURS,
    "A8": _OURS,
    "A9": _OURS,
    "B1": "BZX 11.29(b)(3)(A); NYSE American 7.18E(b)(3)(A)",
    "B2": _OURS,
    "B3": "BZX 11.29(b)(3)(C); NYSE American 7.18E(b)(3)(C)",
    "B6": _OURS,
    "C1": "BZX 11.29(c); BYX 11.28(c); BX 4120(c); NYSE American 7.18E(c)",
    "D1": "BZX 11.30(a); BYX 11.29(a)",
    "D2": "BZX 11.30(b)(1); BYX 11.29(b)(1)",
    "D3": "BZX 11.30(c); BYX 11.29",
    "D4": "BZX 11.30(b)(2); BYX 11.29(b)(2)",
    "E1": "BZX 11.29(b)(1)(B)(i); NYSE American 7.18E(b)(1)(B)(iii)",
    "E2": "BZX 11.29(b)(5)(B)(i); NYSE American 7.18E(b)(6)(A)",
    "E3": "BZX 11.29(b)(5)(B)(ii); BYX 11.28(b)(2)(B); BX 4120(b)(2)(B); NYSE American 7.18E(b)(6)(B)",
    "E5": _OURS,
    "F1": "NYSE American 7.18E(b)(5)(B)(v)",
    "F2": "BZX 11.29(b)(4)(B); BX 4120(b)(1)(A)(iii); NYSE American 7.18E(b)(4)(B)",
    "G2": _OURS,
    "H2": _OURS,
    "": "",
}


class Step(Struct, frozen=True):
    """What one notice did, or with no notice, what a rule did when its time came."""

    at: int
    notice: Notice | None
    voice: str | None
    effect: str
    rule: str
    citation: str
