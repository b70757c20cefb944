import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.errors import InputError
from feeds.text import encodings as text
from feeds.text.encodings import decode_text, peek_text, text_lines

SAMPLE = "Symbol,Name\nNSRGY,Nestlé\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(mark, encoding, line_end):
    data = (mark + SAMPLE.replace("\n", line_end)).encode(encoding)
    assert decode_text(data, "f") == peek_text(data) == SAMPLE


def test_padding_and_the_marks_of_joined_files_are_dropped():
    assert decode_text(b"\xef\xbb\xbfa\n\xef\xbb\xbfb\n\x1a\0\0\0", "f") == "a\nb\n"


def test_a_code_page_is_never_guessed():
    data = SAMPLE.encode("cp1252")
    with pytest.raises(InputError, match="f, line 2: byte 0xE9 is not UTF-8; save the file as UTF-8"):
        decode_text(data, "f")
    assert decode_text(data + b"\xa0", "f", lenient=True) == "Symbol,Name\nNSRGY,Nestl\ufffd\n\xa0"


@pytest.mark.parametrize(("head", "what"), [(b"PK\x03\x04", "spreadsheet"), (b"\x1f\x8b\x08", "gzip")])
def test_what_is_not_text_is_named(head, what):
    with pytest.raises(InputError, match=what):
        decode_text(head + bytes(100), "f", lenient=True)


def test_an_endless_line_is_refused(monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 100)
    with pytest.raises(InputError, match="line 2: over 100 characters"):
        decode_text(b"a\n" + b"x" * 101, "f")


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(5)


@given(st.lists(st.text("aé€𝄞, ")), st.sampled_from(["utf-8-sig", "utf-16", "utf-32"]))
def test_lines_do_not_depend_on_where_reads_end(lines, encoding):
    data = "".join(f"{line}\r\n" for line in lines).encode(encoding)
    assert list(text_lines(Trickle(data), "f")) == [f"{line}\n" for line in lines]
