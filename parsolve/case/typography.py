"""What word processors and web pages put in place of the keyboard's characters."""

MINUSES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"
SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
DOUBLE_QUOTES = "\u201c\u201d\u201e\u00ab\u00bb"
SINGLE_QUOTES = "\u2018\u2019\u201a"

KEYBOARD = str.maketrans(
    dict.fromkeys(MINUSES, "-")
    | dict.fromkeys(SPACES, " ")
    | dict.fromkeys(INVISIBLE, "")
    | dict.fromkeys(DOUBLE_QUOTES, '"')
    | dict.fromkeys(SINGLE_QUOTES, "'")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | {"\u00f7": "/", "\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
)


def as_typed(text: str) -> str:
    """`text` with typographic minus signs, spaces, quotes and operators replaced by plain ones."""
    return text.translate(KEYBOARD)
