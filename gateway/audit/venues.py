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
# Patterns for the venues whose trades no US halt binds: MICs, usual names, and Interactive Brokers' codes.
FOREIGN = (
    "xlon|xtse|xtsx|xcnq|neoe|xetr|xfra|xpar|xams|xbru|xlis|xmil|mtaa|xmad|xswx|xvtx|xsto|xcse|xhel|xosl|xwbo|xdub|xwar"
    "|xtks|xjpx|xhkg|xshg|xshe|xses|xasx|xnze|xkrx|xtai|xnse|xbom|xtae|xjse|xmex|bvmf|bate|chix|ceux|trqx|aqxe|xgat"
    "|lse|lseetf|lseiob1|london.*|tsx.?v?|tse|toronto.*|venture|xetra|frankfurt.*|tradegate|tgate|gettex2?|ibis2?|fwb2?"
    "|swb2?|euronext.*|enext.be|sbf|aeb|bvme(.etf)?|ebs|six|sfb|tsej|tokyo.*|sehk.*|hkex|sgx|asx|mexi|(bate|chix)(uk|de|en)"
)
OTHER_ASSETS = "xcme|xcbt|xnym|xcec|cme|cbot|nymex|comex|globex|cfe|eurex|idealpro|idealfx|paxos|zerohash|opra"

_MICS = {name: mic for mic, names in _NAMES.items() for name in (mic.lower(), *names.split())}


def find_venue(name: str) -> str | None:
    return _MICS.get(key(name))
