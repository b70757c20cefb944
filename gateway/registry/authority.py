"""Who is speaking: the listing market, a report of its word, or a relay."""

from enum import IntEnum

from feeds.notice import Notice, Via


class Rank(IntEnum):
    """Best first. Up to OPERATOR a voice is official; the next two are reports."""

    SIP = 0
    DIRECT = 1
    OPERATOR = 2
    OWN_PAGE = 3
    REPORT = 4
    RELAY = 5

    @property
    def voice(self) -> str:
        return "official" if self <= Rank.OPERATOR else "relay" if self is Rank.RELAY else "report"


_WHEN_LISTING = {
    Via.SIP: Rank.SIP,
    Via.DIRECT: Rank.DIRECT,
    Via.OPERATOR: Rank.OPERATOR,
    Via.PAGE: Rank.OWN_PAGE,
    Via.VENDOR: Rank.REPORT,
}
_OTHERWISE = _WHEN_LISTING | {Via.SIP: Rank.RELAY, Via.DIRECT: Rank.RELAY, Via.PAGE: Rank.REPORT}


def rank_of(notice: Notice, listing_market: str | None) -> Rank:
    if notice.doubtful and notice.via is not Via.PAGE:
        return Rank.RELAY  # G2: an action code that is not known halts the symbol, unconfirmed.
    return (_WHEN_LISTING if notice.market == listing_market else _OTHERWISE)[notice.via]
