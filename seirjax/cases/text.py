"""Bytes to text, and users' text into messages."""

import codecs
import re
import shlex
import unicodedata
from collections.abc import Iterable
from itertools import islice

# UTF-32's marks come first: the little-endian one begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The commonest first, since the first wins a tie.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "iso8859_2", "cp1254", "cp1257", "cp1253", "cp866")
_ACCENTS = (
    "àâçéèêëîïôœùûü", "äöüß", "áéíñóúüºª", "àèéìòù", "áàâãçéêíóôõúºª", "åäöé", "åæøé", "áðéíóúýþæö", "àçèéíïòóú",
    "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž", "çğıöşüi̇", "äöõüšž",
    "āčēģīķļņšūž", "ąčęėįšųūž",
)  # fmt: skip
_WORD = re.compile(
    "|".join([*(f"[a-z{accents}]+" for accents in _ACCENTS), "[а-яёіїєґјљњћђџ]{2,}", "[ά-ώ]{2,}"]),
)
_UNACCENTED = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe", "’": "'", "–": "-"})


def decode_text(data: bytes) -> str:
    """The text in `data`: UTF-8, UTF-16 or UTF-32 with or without a mark, or the European code page that fits best.

    >>> [decode_text(word.encode(page)) for word, page in [("Liège", "cp1252"), ("Łódź", "cp1250"), ("é", "utf-16")]]
    ['Liège', 'Łódź', 'é']
    """
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace").lstrip("\ufeff")
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return data.decode().lstrip("\ufeff")
    except UnicodeDecodeError:
        return _decode_legacy(data.removeprefix(codecs.BOM_UTF8))


def _decode_legacy(data: bytes) -> str:
    spots = islice(re.finditer(rb"[\x80-\xff][A-Za-z\x80-\xff]{0,40}", data), 2000)
    words = {re.split(rb"[^A-Za-z]", data[max(spot.start() - 20, 0) : spot.start()])[-1] + spot[0] for spot in spots}

    def sense(encoding: str) -> int:
        parts = (re.split("[’‘“”„«»–—…°€\xa0]", word.decode(encoding, errors="replace")) for word in words)
        return sum(all(map(_is_word, word)) for word in parts)

    best = max(_CODE_PAGES, key=sense)
    if sense("utf-8") < max(sense(best), 1):
        return data.decode(best, errors="replace")
    # UTF-8, with some lines added by an older program.
    text = data.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _is_word(word: str) -> bool:
    """Whether one language has all these letters, and the capitals are where capitals go."""
    if word.isascii():
        return True
    shouted = re.sub("(?<=[a-z])[A-Z]", lambda capital: capital[0].lower(), word)
    only_accents = len(word) > 2 and not re.search("[a-zά-ώа-я]", word.lower())
    return bool(_WORD.fullmatch(word.lower())) and (word.isupper() or shouted[1:] == shouted[1:].lower()) > only_accents


def fold(text: str) -> str:
    """`text` without case, accents or stray spaces, for comparing.

    >>> fold("  Île-de-France ")
    'ile-de-france'
    """
    text = text.casefold()
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.translate(_UNACCENTED))
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.split())


def printable(text: str) -> str:
    """A user's text on one short line, with nothing in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:80]) + "…" * (len(text) > 80)


def quoted(*texts: str) -> str:
    """Users' texts for a message: quoted, and the first dozen if there are many."""
    return ", ".join(f'"{printable(text)}"' for text in texts[:12]) + ", …" * (len(texts) > 12)


def flags(name: str, values: Iterable[str]) -> str:
    """A command-line option, once for each of `values`, ready to paste into a shell."""
    plain = re.compile(r"[\w=/.:%-]+")
    shown = map(printable, values)
    return " ".join(f"--{name} {value if plain.fullmatch(value) else shlex.quote(value)}" for value in shown)
