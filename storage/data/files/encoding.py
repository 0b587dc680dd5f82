"""Turns text in any encoding into UTF-8."""

import codecs

from abmfit.storage.data.reading import Reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "mac_roman", "cp850")


def to_utf8(content: bytes, reading: Reading) -> bytes:
    """Recode as UTF-8 with Unix line ends. Raises `UnicodeError` for what is not text."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = encoding or reading.encoding
    if not encoding and (head := content[:1000]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        content = content.decode(encoding).encode()
    elif not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            rest = content[:1_000_000].decode(errors="replace")
            if len(rest) - len(rest.encode("ascii", "ignore")) > 2 * rest.count("\ufffd"):
                line = content.count(b"\n", 0, error.start) + 1
                raise UnicodeError(f"line {line} is not UTF-8, though others are") from None
            content = content.decode(_code_page(content, reading)).encode()
    if b"\0" in content or (encoding and len(content) > 200 and not {10, 13} & {*content[:99999]}):
        raise UnicodeError("it holds NUL bytes or no lines, so it is not plain text")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _code_page(content: bytes, reading: Reading) -> str:
    from charset_normalizer import from_bytes

    sample = content[:100_000]
    names = [name for name in reading.names if not name.isascii()]
    texts = {page: sample.decode(page, "replace") for page in _CODE_PAGES if names}
    pages = [page for page, text in texts.items() if all(name in text for name in names)]
    if not pages:
        matches = from_bytes(content, cp_isolation=list(_CODE_PAGES))
        pages = [page for match in matches for page in match.could_be_from_charset]
    page = pages[0] if pages and "cp1252" not in pages else "cp1252"
    fix = reading.settle.format("encoding")
    reading.note(f"The file is not Unicode, and was read as {page}. {fix} if that is wrong.")
    return page
