"""The lines of text with which a Databento live session opens: bytes in, bytes to send out."""

from hashlib import sha256

from feeds.errors import InputError

HEARTBEAT_SECONDS = 5  # The shortest that Databento allows.
MAX_LINE_BYTES = 4096

# Always from 0, the start of the replay. A later start goes by the venue's stamp, and would miss a backdated halt.
_SUBSCRIBE = b"schema=status|stype_in=raw_symbol|symbols=ALL_SYMBOLS|start=0\nstart_session=0\n"


class Login:
    def __init__(self, dataset: str, key: str) -> None:
        self.accepted = False
        self.rest = b""  # Once accepted: the first bytes of DBN, if any.
        self._dataset, self._key = dataset, key
        self._digest = ""

    def receive(self, chunk: bytes) -> bytes:
        """What to send in answer. Raises InputError on a refusal."""
        self.rest += chunk
        answer = b""
        while not self.accepted and b"\n" in self.rest:
            line, _, self.rest = self.rest.partition(b"\n")
            answer += self._answer(line.decode("latin-1").strip())
        if not self.accepted and len(self.rest) > MAX_LINE_BYTES:
            raise InputError("the server is not a Databento gateway; check the source's server")
        return answer

    def quote(self, text: str) -> str:
        """The server's text, fit for a log: it may repeat what was sent."""
        for secret in filter(None, (self._key, self._digest, self._key[-5:])):
            text = text.replace(secret, "***")
        return ascii(text[:200])

    def _answer(self, line: str) -> bytes:
        match dict(field.partition("=")[::2] for field in line.split("|")):
            case {"lsg_version": _}:
                return b""
            case {"cram": challenge} if not self._digest:
                self._digest = sha256(f"{challenge}|{self._key}".encode()).hexdigest()
                options = f"encoding=dbn|ts_out=0|heartbeat_interval_s={HEARTBEAT_SECONDS}|slow_reader_behavior=warn"
                return f"auth={self._digest}-{self._key[-5:]}|dataset={self._dataset}|{options}\n".encode()
            case {"success": "1"} if self._digest:
                self.accepted = True
                return _SUBSCRIBE
            case {"success": _, **fields}:
                why = self.quote(fields.get("error", ""))
                raise InputError(f"Databento refused the login: {why}; check the key and its {self._dataset} licence")
        raise InputError("the server is not a Databento gateway; check the source's server")
