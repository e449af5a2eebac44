"""Text that is not UTF-8 and does not say what it is. Only names and states depend on the guess, never numbers."""

import re

from gdpc_stream.errors import InputError

_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp932", "cp950", "gbk", "cp1253", "cp1255", "cp1256", "cp874"]
_ESCAPED = re.compile("[\udc80-\udcff]")
# The common characters of two scripts. All the Korean ones are valid Chinese, but two in five Chinese are not Korean.
_KOREAN = re.compile(rb"(?:[\x00-\x7f]|[\xa1-\xa7\xb0-\xc8][\xa1-\xfe])*")
_CHINESE = re.compile(rb"(?:[\x00-\x7f]|[\xa1-\xa9\xb0-\xd7][\xa1-\xfe])*")
_ENOUGH_KOREAN = 5


def is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def guess_code_page(text: bytes, path: str) -> str:
    """Latin scripts have a high byte here and there, and all others have them in runs.

    >>> [guess_code_page(name.encode(page), "") for name, page in [("Größe", "cp1252"), ("Время", "cp1251")]]
    ['cp1252', 'cp1251']
    """
    words = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", text)[:1000])
    sample = b" ".join(word for word in words if not is_utf8(word))
    in_runs = re.search(rb"[\x80-\xff]{3}|[\x81-\x9f][\x40-\xff][\x81-\x9f]", sample)
    if not in_runs or len(_ESCAPED.findall(sample.decode(errors="surrogateescape"))) < 2:
        return _WESTERN
    if _CHINESE.fullmatch(sample) and re.search(rb"[\xa1-\xbf\xe0-\xfe]", sample):  # else Cyrillic capitals
        if not _KOREAN.fullmatch(sample):
            return "gbk"
        if len(set(re.findall(rb"[\x80-\xff]{2}", sample))) >= _ENOUGH_KOREAN:
            return "cp949"
        readings = (f"{sample.decode(page, 'replace')[:20]!r} (--encoding {page})" for page in ("gbk", "cp949"))
        raise InputError(f"{path} is not UTF-8, and its text could be {' or '.join(readings)}. Say which.")
    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)
    # Almost any bytes also read as half-width katakana.
    chaos = {match.encoding: match.chaos + bool(re.search("[\uff61-\uff9f]", str(match))) for match in matches}
    return min(filter(chaos.__contains__, _OTHER_SCRIPTS), key=chaos.__getitem__, default=_WESTERN)


def mended(text: bytes, page: str) -> bytes:
    """The text as UTF-8. What is UTF-8 already stays, since another program may have added to the file."""
    if page == _WESTERN:
        escaped = text.decode(errors="surrogateescape")
        return _ESCAPED.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode(page, "backslashreplace"), escaped).encode()
    lines = text.split(b"\n")
    return b"\n".join(line if is_utf8(line) else line.decode(page, "backslashreplace").encode() for line in lines)
