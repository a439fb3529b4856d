"""Bytes to text, in the encoding that a file declares or that its words suggest."""

import codecs
import re
import unicodedata

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, spell
from bayesrepair.reading.findings import Findings, question, shown
from bayesrepair.reading.options import ReadOptions

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Each language's code pages, with the codes of its everyday characters in its national standard. Korean is
# tried before Chinese, since its everyday codes lie within Chinese ones and the reverse seldom holds.
_EASTERN = {
    "cp932": ("Japanese", "shift_jis", ((0x8141, 0x815C), (0x829F, 0x8396), (0x889F, 0x9872))),
    "cp949": ("Korean", "euc_kr", ((0xB0A1, 0xC8FE),)),
    "gbk": ("Chinese", "gb2312", ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9))),
    "euc_jp": ("Japanese", "euc_jp", ((0xA1A2, 0xA1BD), (0xA4A1, 0xA5F6), (0xB0A1, 0xCFD3))),
    "cp950": ("Traditional Chinese", "big5", ((0xA140, 0xA17E), (0xA440, 0xC67E))),
}
_ALPHABETS = {"cp1251": "Cyrillic", "koi8_r": "Cyrillic", "cp866": "Cyrillic", "cp1253": "Greek"}
_VOWELS = set("аеёиіїєоуыэюяαάεέηήιίοόυύωώ")
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*")


def _is_western(words: list[bytes]) -> bool:
    """Say whether the bytes above 127 are few within their words, as accents and signs are."""
    long = b" ".join(word for word in words if len(word) > 2 or (len(word) == 2 and min(word) > 127))
    high, letters = sum(byte > 127 for byte in long), len(long.replace(b" ", b""))
    # Shift JIS pairs one of these bytes with a plain one. They are no Western letters, so they count twice.
    high += len(re.findall(rb"[\x81-\x83\x88-\x90]", long))
    return 3 * high <= 2 * letters


def _everyday(text: str, encoding: str) -> float:
    """Return the share of a text's foreign characters that look like the language of the code page."""
    if encoding in _EASTERN:
        _, standard, spans = _EASTERN[encoding]
        codes = [int.from_bytes(c.encode(standard, "ignore")) for c in text if not c.isascii()]
        return sum(any(low <= code <= high for low, high in spans) for code in codes) / max(len(codes), 1)
    words, script = re.findall(r"[^\x00-\x7f]+", text), _ALPHABETS[encoding].upper()
    sound = [
        word
        for word in words
        if all(unicodedata.name(c, "").startswith(script) or c in "№«»–—°" for c in word)
        and (word.isupper() or word[1:] == word[1:].lower())
        and (len(word) < 5 or 0.2 <= sum(c in _VOWELS for c in word.lower()) / len(word) <= 0.7)
    ]
    return sum(map(len, sound)) / max(sum(map(len, words)), 1)


def _code_pages(data: bytes) -> list[str]:
    """Return the code pages in which the words make sense, the likeliest first; none if they are Western."""
    words = list(dict.fromkeys(_WORD.findall(data[:2_000_000].rpartition(b"\n")[0] or data)))[:2000]
    if _is_western(words):
        return []
    sample, shares = b" ".join(words), {}
    for encoding in (*_EASTERN, *_ALPHABETS):
        try:
            data.decode(encoding)
        except UnicodeError:
            continue
        shares[encoding] = _everyday(sample.decode(encoding, "ignore"), encoding)
    best = max(shares.values(), default=0)
    found = [encoding for encoding, share in shares.items() if share >= max(best - 0.05, 0.7)]
    if "euc_jp" in found and "gbk" not in found:
        return ["euc_jp"]
    if len(found) < 2 or len(sample) < 100:  # letter frequencies say little about a few words
        return sorted(found, key=lambda encoding: encoding != "cp1251" or len(sample) < 5)
    from charset_normalizer import from_bytes

    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=found) if match.coherence]
    return list(dict.fromkeys([*(name for name in ranked if name in found), *found]))


def decode(data: bytes, options: ReadOptions, findings: Findings) -> tuple[str, str]:
    """Return a file's text, and the name of its encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), options.encoding)
    start = data[:400]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), encoding or "utf-8"
    except LookupError:
        raise DataError(f"{encoding!r} is no text encoding. Try {spell('encoding', 'cp1252')}.") from None
    except ValueError as error:
        if encoding:
            raise DataError(
                f"it is not {encoding} text ({error}). Save it as UTF-8, or correct {spell('encoding')}."
            ) from None
    lossy = data[:5_000_000].decode(errors="replace")
    damaged = lossy.count("\ufffd")
    if 0 < damaged <= len(lossy) - len(lossy.encode("ascii", "ignore")) - damaged:
        line = lossy.count("\n", 0, lossy.index("\ufffd")) + 1
        raise question(
            f"line {line} is not UTF-8, though others seem to be. Retype it.",
            Cure("If the whole file has another encoding", {"encoding": ...}),
        )
    if found := _code_pages(data):
        text, language = data.decode(found[0]), _ALPHABETS.get(found[0]) or _EASTERN[found[0]][0]
        example = re.findall(r"[^\x00-\x7f]+", text[:2_000_000])[:1]
        findings.note(
            f"The file is not UTF-8, and was read as {language} ({found[0]}), which gives "
            f"{shown(''.join(example))}.",
            Cure("If that is wrong", {"encoding": found[1] if len(found) > 1 else ...}),
        )
        return text, found[0]
    findings.note(
        "The file is not UTF-8, and was read as Western European (cp1252).",
        Cure("If names look wrong and it has another code page, such as cp1250", {"encoding": ...}),
    )
    try:
        return data.decode("cp1252"), "cp1252"
    except UnicodeDecodeError:  # Latin-1 has the five bytes that cp1252 lacks, so names stay distinct
        return data.decode("latin-1"), "latin-1"
