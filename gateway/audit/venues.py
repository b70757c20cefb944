"""The venue of a trade, as trading systems and people name it."""

from feeds.text.table import key

OFF_EXCHANGE = "XOFF"

# Each exchange's MIC, then its segment MICs, its names and its letter on the SIPs. Names that stand for several
# exchanges, such as Cboe, are left out.
_NAMES = {
    "XNAS": "xngs xnms xncm nasdaq nsdq nasdaqstockmarket inet island q t",
    "XBOS": "bx nasdaqbx nqbx nasdaqtexas b",
    "XPSX": "psx nasdaqpsx phlx xphl x",
    "XNYS": "nyse newyorkstockexchange n",
    "XASE": "amex nyseamerican nyseamex nysemkt american a",
    "ARCX": "arca nysearca p",
    "XCHI": "chx nysechicago nysetexas m",
    "XCIS": "nsx nysenational nysenat c",
    "BATS": "bzx cboebzx batsbzx z",
    "BATY": "byx cboebyx batsbyx y",
    "EDGA": "cboeedga j",
    "EDGX": "cboeedgx k",
    "IEXG": "iex investorsexchange v",
    "MEMX": "membersexchange u",
    "EPRL": "miaxpearl miaxpearlequities pearl h",
    "LTSE": "longtermstockexchange l",
    "TXSE": "texasstockexchange",
    "24EQ": "24x",
    OFF_EXCHANGE: "otc offexchange dark ats finra finr finn finy finc xadf adf trf finratrf finraadf d",
}
_MICS = {name: mic for mic, names in _NAMES.items() for name in (mic.lower(), *names.split())}


def find_venue(name: str) -> str | None:
    return _MICS.get(key(name))
