"""Who speaks in Databento's US equity datasets."""

from feeds.notice import NO_MARKET

CTA, UTP = 134, 135  # The SIPs themselves: such a record names no venue.

# Each US equity venue's publisher IDs, over all of Databento's datasets.
_PUBLISHERS = {
    "XNAS": (2, 46, 47, 52, 66, 81, 93, 124),
    "XBOS": (3, 75, 86, 88, 112),
    "XPSX": (4, 76, 87, 89, 127),
    "BATS": (5, 71, 129),
    "BATY": (6, 72, 128),
    "EDGA": (7, 73, 118),
    "EDGX": (8, 74, 119),
    "XNYS": (9, 44, 45, 53, 67, 92, 122),
    "XCIS": (10, 13, 14, 40, 49, 63, 91, 113),
    "XASE": (11, 78, 111),
    "XCHI": (12, 39, 48, 62, 121),
    "MEMX": (15, 77, 125),
    "EPRL": (16, 42, 51, 65, 116),
    "IEXG": (38, 41, 50, 64, 126),
    "ARCX": (43, 79, 123),
    "LTSE": (80, 120),
    "TXSE": (114,),
    "24EQ": (115,),
    "XISX": (117,),
    "FINN": (82, 130),
    "FINY": (131,),
    "FINC": (83, 132),
    "XADF": (133,),
    NO_MARKET: (CTA, UTP),
}
VENUES = {publisher: venue for venue, publishers in _PUBLISHERS.items() for publisher in publishers}

SIP_DATASET = "EQUS.SIP"
SIP_PUBLISHERS = range(111, UTP + 1)

# Those that can be read live. But for the SIPs', each is named after its venue.
DATASETS = (
    *("XNAS.ITCH", "XNAS.BASIC", "XBOS.ITCH", "XPSX.ITCH"),
    *("XNYS.PILLAR", "XASE.PILLAR", "ARCX.PILLAR", "XCHI.PILLAR", "XCIS.PILLAR"),
    *("BATS.PITCH", "BATY.PITCH", "EDGA.PITCH", "EDGX.PITCH"),
    *("MEMX.MEMOIR", "EPRL.DOM", "IEXG.TOPS", SIP_DATASET),
)
