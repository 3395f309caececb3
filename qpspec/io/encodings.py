"""Text from bytes that are not valid UTF-8 and carry no mark: the likeliest reading, and whether it is in doubt.

Numbers and operators are the same in all these code pages, so a wrong guess garbles only names.
"""

import codecs
import re
import unicodedata
from collections.abc import Callable

_SAMPLE_BYTES = 20_000
_WESTERN_LETTERS = "àáâãäçèéêëíîïñóôõöúûüßåæœ"
_SYMBOLS = "°µ²³±×·§€£©®‰–—‘’“”„…•«»½¼¾ºª\xa0"


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("qpspec-stray", _stray_byte)


def with_stray_bytes(data: bytes) -> str:
    """UTF-8 where it is valid, and Windows-1252 elsewhere."""
    return data.decode("utf-8", "qpspec-stray")


def _runs(text: str) -> list[tuple[str, bool]]:
    """Each run of characters beyond ASCII, with spaces in Korean, and whether it touches an ASCII letter."""
    runs = re.finditer(r"(?:[^\0-\x7f]|(?<=[가-힣]) (?=[가-힣]))+", text)
    return [(m[0], bool(re.search("[A-Za-z]", text[max(m.start() - 1, 0) : m.end() + 1]))) for m in runs]


def _latin(letters: str) -> Callable[[str, bool], float]:
    """Accented letters stand singly or in pairs, within words."""

    def usual(run: str, in_word: bool) -> float:
        accents = sum(c.lower() in letters for c in run)
        is_word = accents <= 2 and (in_word or run in "àé") and not re.search("[ÂÃÄÅÎÏ].", run[-2:])
        return accents * is_word + sum(c in _SYMBOLS for c in run) * (not accents or is_word) * (len(run) < 4)

    return usual


def _alphabet(letters: str) -> Callable[[str, bool], float]:
    """Whole words in one script, with capitals where words have them."""

    def usual(run: str, in_word: bool) -> float:
        words = [word for word in re.findall(f"[{letters}]+", run) if word[1:] == word[1:].lower() or word.isupper()]
        fitting = sum(len(word) * (0.9 if word.isupper() else 1) for word in words) * (not in_word)
        return fitting + sum(c in f"{_SYMBOLS}№" for c in run) * (len(run) < 3 or bool(fitting)) * 0.9

    return usual


def _double_byte(encoding: str, common: bytes) -> Callable[[str, bool], float]:
    """Each standard keeps its punctuation and its frequent characters in a range of their own."""
    pattern = re.compile(common)

    def usual(run: str, in_word: bool) -> float:
        fitting = [c for c in run if pattern.fullmatch(c.encode(encoding, "replace"))]
        rare = sum(map(_is_rare_syllable, fitting)) * (" " not in run)
        # Korean puts spaces between short words; Chinese and Japanese put none.
        is_odd = (in_word and len(run) == 1) or (encoding == "cp949" and max(map(len, run.split(" "))) > 7)
        return (2 * len(fitting) - rare + run.count(" ")) * (0.8 if is_odd else 1)

    return usual


def _is_rare_syllable(character: str) -> bool:
    """Chinese read as Korean gives syllables at random, and so many with the rarer vowels and finals."""
    if not "가" <= character <= "힣":
        return False
    letters = unicodedata.normalize("NFD", character)
    return letters[1] in "ᅤᅫᅰ" or letters[2:] not in "ᆨᆫᆯᆷᆸᆼᆺᆻ"


# How many bytes of a run look like ordinary writing in each code page. Of equals, the first is taken.
_CODE_PAGES = {
    "cp1252": _latin(f"{_WESTERN_LETTERS}ìòùø"),
    "cp1250": _latin("áäčďéěíĺľňóôöőŕřšťúůüűýžąćęłńśźżăâîşţ"),
    "cp1251": _alphabet("А-яЁёІіЇїЄє"),
    "cp932": _double_byte("cp932", rb"[\x81-\x83\x88-\x97]."),
    "cp949": _double_byte("cp949", rb"[\xa1\xb0-\xc8][\xa1-\xfe]|\xa5[\xc1-\xf8]"),
    "cp936": _double_byte("cp936", rb"[\xa1\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),
    "cp950": _double_byte("cp950", rb"[\xa1\xa3-\xc5][\x40-\xfe]"),
    "cp1253": _alphabet("Ά-ώ"),
}
NAMES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp932": "Japanese",
    "cp949": "Korean",
    "cp936": "simplified Chinese",
    "cp950": "traditional Chinese",
    "cp1253": "Greek",
}


def likeliest_encoding(data: bytes) -> str:
    """One of `NAMES`, or "utf-8" for UTF-8 with stray bytes."""
    lines = re.findall(rb"(?m)^[\0-\t\v-\x7f]*+[\x80-\xff].*", data)
    sample = b"\n".join(line for line in lines[:500] if len(line) < _SAMPLE_BYTES) or lines[0][:_SAMPLE_BYTES]
    shares = {"utf-8": _utf8_share(sample)}
    for encoding, usual in _CODE_PAGES.items():
        try:
            runs = _runs(sample.decode(encoding))
        except UnicodeDecodeError:
            continue
        size = sum(len(run.encode(encoding, "replace")) for run, _ in runs)
        shares[encoding] = sum(usual(run, in_word) for run, in_word in runs) / max(size, 1)
    best = max(shares, key=lambda encoding: shares[encoding])
    return best if shares[best] else "cp1252"


def _utf8_share(sample: bytes) -> float:
    """Other code pages form valid UTF-8 only here and there, by chance."""
    runs = [run for run, _ in _runs(sample.decode("utf-8", "surrogateescape"))]
    is_whole = [not re.search("[\udc80-\udcff]", run) for run in runs]
    usual = "[\xa0-\u017f\u0391-\u03d6\u0401-\u0491\u1e00-\u22ff\u3000-\u9fff\uac00-\ud7a3\uff01-\uff5e]"
    valid = sum(len(c.encode()) for run in runs for c in re.findall(usual, run))
    size = sum(len(run.encode("utf-8", "surrogateescape")) for run in runs)
    strays = [run for run, whole in zip(runs, is_whole, strict=True) if not whole]
    is_sprinkled = all(len(re.findall("[\udc80-\udcff]", run)) <= 2 for run in strays)
    if valid and is_sprinkled and (valid >= 0.8 * size or (any(is_whole) and (valid >= 0.3 * size or len(strays) > 3))):
        return 1.0
    return valid / max(size, 1) * 0.9


def is_plainly_western(text: str) -> bool:
    """Whether Windows-1252 gives only letters and signs that need no second look."""
    return all(_latin(_WESTERN_LETTERS)(run, in_word) == len(run) for run, in_word in set(_runs(text)))
