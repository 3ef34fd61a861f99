"""From bytes to text. What the file marks is trusted; a guess is always reported."""

import codecs
import itertools
import re

from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.remarks import Remarks, shown
from agreement_mixed.notes import Option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_AS_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def decode(data: bytes, encoding: str | None, notes: Remarks) -> str:
    """The file's text, without a byte-order mark."""
    chosen = encoding or _unicode_form(data)
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if chosen:
            raise DataError(
                f"The file is not valid {chosen} text at byte {error.start:,}. Name the right "
                "code page with ",
                Option("encoding"),
                ", or save the file again as CSV UTF-8.",
            ) from None
        _require_text(data[:4096].decode("latin-1"))
        text = _legacy(data.removeprefix(codecs.BOM_UTF8), notes)
    except (LookupError, ValueError):
        raise OptionError(
            Option("encoding", encoding),
            " is not a known encoding. Common ones are 'utf-8', 'cp1252' "
            "(Western Windows), 'cp1251' (Cyrillic), 'gbk' and 'shift_jis'.",
        ) from None
    _require_text(text[:4096])
    return text.lstrip("\ufeff")


def _unicode_form(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _require_text(head: str) -> None:
    if len(re.findall("[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise DataError(
            "The file is not text, nor a kind of table that can be read. Save it as CSV or xlsx."
        )


def _legacy(data: bytes, notes: Remarks) -> str:
    """Text that is not UTF-8: a Windows code page, or UTF-8 with a few bytes from one."""
    escaped = data.decode("utf-8", "surrogateescape")
    foreign = re.findall("[^\0-\x7f]", escaped[:1_000_000])
    stray = sum(1 for character in foreign if _STRAY.match(character))
    if stray <= len(foreign) / 2 and foreign:
        text, name = escaped.translate(_AS_WESTERN), "UTF-8 mixed with cp1252"
    else:
        name = _code_page(data)
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            text, name = data.decode("ascii", "surrogateescape").translate(_AS_WESTERN), "cp1252"
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
    notes.doubt(
        "guessed_encoding",
        f"The file does not say how its letters are encoded, and was read as {name}. If "
        f"{shown(example[0] if example else '')} looks wrong, name the code page with ",
        Option("encoding"),
        ".",
    )
    return text


def _code_page(data: bytes) -> str:
    found = itertools.islice(re.finditer(rb"[\x80-\xff][^\r\n,;\t]{0,200}", data), 2000)
    sample = b"\n".join(dict.fromkeys(match[0] for match in found))
    # Accents and unit signs stand alone among plain letters; other scripts come in runs.
    # A detector has too little to go on in the first case, and the Western page is the likeliest.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return "cp1252" if best is None else best.encoding
