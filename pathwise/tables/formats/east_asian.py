"""Korean, Chinese and Japanese code pages.

Their bytes overlap, so a file is often valid in several. Each keeps its everyday characters in one range, and real
text stays inside it.
"""

import re

_EVERYDAY = {
    "cp949": ((0xB0A1, 0xC8FE),),  # Hangul
    "gb18030": ((0xB0A1, 0xD7F9),),
    "cp932": ((0x829F, 0x8396), (0x889F, 0x9872)),  # kana, and the first level of kanji
    "cp950": ((0xA440, 0xC67E),),
    "euc_jp": ((0xA4A1, 0xA5F6), (0xB0A1, 0xCFD3)),
}
_HIGH_TRAIL = ("cp949", "gb18030", "euc_jp")
# Male, female, yes, no, age and the like settle a tie, as in a file whose only such words are the sexes.
_TELLTALE = frozenset("남여녀예무유男女是否有无無性年")
_LETTERS = re.compile(r"[^\W\x00-\x7f]+")
_SAMPLE = 1 << 16


def east_asian_page(data: bytes) -> str | None:
    start = data.rfind(b"\n", 0, data.find(data.translate(None, bytes(range(128)))[:1])) + 1
    sample = data[start : data.find(b"\n", start + _SAMPLE) + 1 or None]
    scores = {page: score for page in _EVERYDAY if (score := _score(sample, page))[0] >= 0.85}
    return max(scores, key=scores.__getitem__, default=None)


def _score(sample: bytes, page: str) -> tuple[float, int]:
    try:
        text = sample.decode(page)
    except UnicodeError:
        return 0.0, 0
    # An accented letter and its neighbour can spell a character too, but then it stands alone in a Latin word.
    words = list(_LETTERS.finditer(text))
    stray = sum(len(word[0]) == 1 and _in_latin_word(text, word.start(), page) for word in words)
    letters = set("".join(word[0] for word in words))
    if not letters or 2 * stray > len(words):
        return 0.0, 0
    return sum(_is_everyday(letter, page) for letter in letters) / len(letters), len(letters & _TELLTALE)


def _in_latin_word(text: str, position: int, page: str) -> bool:
    if text[position] in _TELLTALE:
        return False
    beside = text[max(position - 1, 0) : position] + text[position + 1 : position + 2]
    return any(map(str.isalpha, beside)) or text[position].encode(page, "replace")[-1] < 0x80


def _is_everyday(letter: str, page: str) -> bool:
    code = int.from_bytes(letter.encode(page, "replace"))
    return any(low <= code <= high for low, high in _EVERYDAY[page]) and (page not in _HIGH_TRAIL or code % 256 > 0xA0)
