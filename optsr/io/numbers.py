"""Complex numbers as MATLAB, NumPy, pandas, Excel and people write them."""

import re

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[+-](?:{_REAL})?j)?|[+-]?(?:{_REAL})?j")
_SPELLINGS = str.maketrans({"i": "j", "d": "e", "\u2212": "-", "\u2013": "-"})
_MISSING = re.compile(
    r"[(+\-\s]*(nan|inf|infinity|na|n/a|null|none|#[a-z/0]+[!?]?)([ij]?[+\-)\s].*|[ij])?", re.IGNORECASE
)
_NUMBER_LIKE = re.compile(r"[\s(\[+\-\u2212.,]*\d[\d\s()\[\]+\-\u2212.,;*eEdDijIJ]*")


def parse_number(cell: str, decimal: str) -> complex | float | None:
    """The cell's value, a float where it has no imaginary part, or None if it is no finite number."""
    text = cell.strip().lower().translate(_SPELLINGS).removeprefix("'")
    if text[:1] + text[-1:] == "()":
        if "j" not in text:
            return None  # an accountant's minus, or a pair
        text = text[1:-1].strip()
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
        text = re.sub(r"(?<=[\d.])\s*\*?\s*j$", "j", text)
        if not _NUMBER.fullmatch(text):
            return None
    return complex(text) if "j" in text else float(text)


def resembles_data(cell: str) -> bool:
    """Whether a cell that is no number still looks like one, or like a missing one, and so is no label."""
    return bool(_MISSING.fullmatch(cell) or _NUMBER_LIKE.fullmatch(cell))
