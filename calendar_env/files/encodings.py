"""Which encoding a text file is in, where nothing in it can confirm a guess."""

import codecs
import re

from calendar_env.files.text import unicode_encoding
from calendar_env.support.errors import InputError


def likeliest_encoding(content: bytes, given: str | None, notes: list[str]) -> str:
    if given is not None:
        try:
            codecs.lookup(given)
            b"a ".decode(given, "ignore")
        except LookupError:
            raise InputError(f"--encoding: there is no text encoding {given!r}") from None
        return given
    encoding = unicode_encoding(content)
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8":
            encoding = _code_page(content)
            notes.append(
                f"the file is not UTF-8 and was read as {encoding}; "
                f"if names look wrong, give --encoding"
            )
    return encoding


def _code_page(content: bytes) -> str:
    """Western text has accents here and there, and other scripts have runs of high bytes."""
    runs = re.findall(rb"[\x80-\xff]+", content[:5_000_000])
    if (
        not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
        and 2 * sum(len(r) > 2 for r in runs) < len(runs) + 1
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", content[:1_000_000]))
    usual = [
        "cp1251",
        "cp1250",
        "cp1252",
        "cp1253",
        "cp1254",
        "cp932",
        "gbk",
        "big5",
        "cp949",
        "cp850",
        "mac_roman",
    ]
    if (best := from_bytes(b" ".join(words), cp_isolation=usual).best()) is None:
        raise InputError("is not text in any usual encoding; name its code page with --encoding")
    return best.encoding
