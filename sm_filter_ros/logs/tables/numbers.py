"""Numbers as they are spelled in tables."""

import re
from collections.abc import Iterable
from unicodedata import normalize

MISSING = frozenset(
    [
        "nan",
        "-nan",
        "+nan",
        "nan(ind)",
        "-nan(ind)",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "#nv",
        "#num!",
        "#div/0!",
        "#value!",
        "<na>",
        "null",
        "none",
        "nil",
        "ovf",
        "missing",
        "\\n",
        "-",
        "--",
        "---",
        "–",
        "—",
        "?",
        ".",
    ]
)
WORDS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
TIDY = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " "})
_EXPONENT = r"(?:[ed][+-]?\d+)?"
PLAIN = {
    mark: re.compile(rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}|inf|infinity)")
    for mark in ".,"
}
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} ])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def spell(cell: str, mark: str) -> str | None:
    """The cell as Python spells it: "" if it is empty, "nan" if missing, None if no number."""
    text = (cell if cell.isascii() else normalize("NFKC", cell)).translate(TIDY).strip().lower()
    if not text:
        return ""
    if text in MISSING:
        return "nan"
    if PLAIN[mark].fullmatch(text):
        return text.replace(",", ".").replace("d", "e")
    if GROUPED[mark].fullmatch(text):
        return re.sub(rf"[^-\d{mark}]", "", text).replace(",", ".")
    return WORDS.get(text)


def is_number(cell: str) -> bool:
    """Whether the cell holds a number with either decimal mark."""
    return any(spell(cell, mark) not in (None, "", "nan") for mark in ".,")


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or says that it has no value."""
    return spell(cell, ".") in ("", "nan")


def decimal_marks(cells: Iterable[str]) -> dict[str, int]:
    """The decimal marks that these cells prove, each with the index of its proof. `1,234` proves none."""
    marks: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if ("." in cell and "." not in marks) or ("," in cell and "," not in marks):
            fitting = [mark for mark in ".," if spell(cell, mark) is not None]
            if len(fitting) == 1:
                marks.setdefault(fitting[0], index)
    return marks
