"""Text as editors and spreadsheets save it."""

import codecs

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Where the zero bytes fall in four bytes of ASCII text.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# From the stand-ins that "surrogateescape" leaves. Latin-1 fills the five gaps in Windows-1252.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def decode_text(data: bytes) -> str:
    """The text in a file, with no byte-order mark and with every line ending in \\n.

    UTF-16 and UTF-32 are recognised with or without a mark. Anything else is UTF-8, in which bytes that do
    not fit are read as Windows-1252, so one legacy comment spoils no other line. It never fails.
    """
    wide = _wide_encoding(data)
    text = data.decode(wide, "replace") if wide else _decode_narrow(data)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if marked or len(data) < 2:
        return marked
    start = data[:4096] if len(data) >= 4 else data[:2] * 2
    zeros = tuple(2 * start[place::4].count(0) >= len(start[place::4]) for place in range(4))
    return _ZERO_PATTERNS.get(zeros)  # type: ignore[arg-type]


def _decode_narrow(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_LEGACY)
