"""What the text of one cell means."""

import math
import re
import unicodedata

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—", ".", "?"}
_CODES = "USD|EUR|GBP|JPY|CHF|DKK|SEK|NOK|CAD|AUD|NZD|CNY|INR|PLN|CZK|HUF|BRL|MXN|ZAR|HKD|SGD"
_CURRENCY = re.compile(
    rf"(?:US|[RCA]|HK|NZ)?\$|[€£¥₹₩₽₺₪₫฿¢]|(?<![A-Za-z])(?:{_CODES}|[Kk]r\.?|zł|Kč|Fr\.)(?![A-Za-z])"
)
_GROUPED = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:[, ']\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d*))?(?:[eEdD]([+-]?\d{1,4}))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(?:,(\d*))?(?:[eEdD]([+-]?\d{1,4}))?"),
}
DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # the mark may be a decimal one or a thousands one
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}(?:[ T].*)?|\d{{4}}[-/ ]?[QMW]\d\d?|\d{{4}}[-/]\d\d?|\d\d?:\d\d(?::\d\d)?"
    rf"|(?:\w+,? )?(?:\d\d?\.?[- /]?)?{_MONTH}[- /]?\d[\d ,:]*",
    re.IGNORECASE,
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0x2212: "-", 0x2013: "-", 0x2019: "'"}


def tidy_name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).strip("\ufeff\u200b\u200e\u200f").split())


def name_key(name: object) -> str:
    """Names match whatever their case and spacing."""
    return re.sub(r"[\s_]+", "", tidy_name(str(name))).casefold()


def is_blank(cell: str) -> bool:
    return cell.strip().casefold() in _BLANKS


def is_date(cell: str) -> bool:
    return len(cell) < 50 and bool(_DATE.fullmatch(cell.strip()))


def currency(cell: str) -> str:
    found = _CURRENCY.search(cell)
    return found[0] if found else ""


def digits(cell: str) -> tuple[str, str, bool]:
    """A cell's sign, what is left without sign, currency and percent, and whether it is a percentage."""
    text = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).strip().lstrip("'=").strip('"')
    text = _CURRENCY.sub("", text, count=1).strip()
    percent = text.endswith(("%", "%)"))
    text, sign = text.replace("%", "", int(percent)).strip(), ""
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        sign, text = "-", text[1:-1]
    elif text.startswith(("-", "+")):
        sign, text = text[0], text[1:]
    elif text.endswith("-"):
        sign, text = "-", text[:-1]
    return sign, text.strip(), percent


def parse(cell: str, mark: str) -> float | None:
    """The number in a cell, if `mark` is the decimal mark; else None."""
    if len(cell) > 400:
        return None
    sign, text, percent = digits(cell)
    if text.casefold() in ("inf", "infinity", "∞"):
        return math.inf
    found = _GROUPED[mark].fullmatch(text)
    if not found or not (found[1] or found[2]):
        return None
    whole = re.sub(r"\D", "", found[1])
    return float(f"{sign}{whole or 0}.{found[2] or 0}e{int(found[3] or 0) - 2 * percent}")


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(float(cell))
    except ValueError:
        return parse(cell, ".") is not None or parse(cell, ",") is not None


def mark_shown(cell: str) -> str | None:
    """The decimal mark, if the cell can be read with only one."""
    if "." not in cell and "," not in cell:
        return None
    readable = [mark for mark in ".," if parse(cell, mark) is not None]
    return readable[0] if len(readable) == 1 else None
