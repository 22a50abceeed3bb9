"""What the text of one cell means."""

import enum
import math
import re
import unicodedata
from dataclasses import dataclass


class Mark(enum.StrEnum):
    """A decimal mark."""

    POINT = "."
    COMMA = ","

    @property
    def word(self) -> str:
        """Its name in messages and in problem.decimal."""
        return self.name.lower()

    @property
    def other(self) -> "Mark":
        return Mark.COMMA if self is Mark.POINT else Mark.POINT


@dataclass(slots=True)
class NumberParts:
    """A cell taken apart. For "($1,200.50)", the sign is "-" and the magnitude is "1,200.50"."""

    sign: str  # "+", "-" or ""
    magnitude: str  # what is left without sign, currency and percent, which need not be a number
    is_percent: bool


LARGEST = 1e100  # squares and sums of cells must stay finite
AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # as in 1.234, the mark may be a decimal or a thousands one

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—", ".", "?"}
_INFINITIES = {"inf", "infinity", "∞"}
_LONGEST_NUMBER = 400  # characters
_LONGEST_DATE = 49

_INVISIBLE = "\ufeff\u200b\u200e\u200f"  # the byte order mark, the zero-width space and the two direction marks
DOS_END_OF_FILE = "\x1a"
_PLAIN_CHARACTERS = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}",
    "--'",
    _INVISIBLE + DOS_END_OF_FILE,  # these are deleted
)

_CURRENCY_CODES = "USD|EUR|GBP|JPY|CHF|DKK|SEK|NOK|CAD|AUD|NZD|CNY|INR|PLN|CZK|HUF|BRL|MXN|ZAR|HKD|SGD"
_CURRENCY = re.compile(
    r"(?:US|[RCA]|HK|NZ)?\$"
    r"|[€£¥₹₩₽₺₪₫฿¢]"
    rf"|(?<![A-Za-z])(?:{_CURRENCY_CODES}|[Kk]r\.?|zł|Kč|Fr\.)(?![A-Za-z])"  # but not inside a word
)

_EXPONENT = r"(?:[eEdD](?P<exponent>[+-]?\d{1,4}))?"  # Fortran writes D for E
_MAGNITUDE = {
    Mark.POINT: re.compile(
        r"(?P<whole>\d*"  # 1234567
        r"|[1-9]\d{0,2}(?:[, ']\d{3})+"  # 1,234,567
        r"|[1-9]\d?(?:,\d\d)+,\d{3})"  # 12,34,567, as in India
        r"(?:\.(?P<fraction>\d*))?" + _EXPONENT
    ),
    Mark.COMMA: re.compile(
        r"(?P<whole>\d*"  # 1234567
        r"|[1-9]\d{0,2}(?:[. ']\d{3})+)"  # 1.234.567
        r"(?:,(?P<fraction>\d*))?" + _EXPONENT
    ),
}
_PLAIN_NUMBER = re.compile(r"(-?)([0-9.,]+)")
_NOT_A_DIGIT = re.compile(r"\D")

# In English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages.
_MONTH_NAMES = (
    "jan|january|januar|januari|jän|jänner|janv|janvier|ene|enero|gen|gennaio|janeiro",
    "feb|february|februar|februari|févr?|février|febrero|febbraio|fev|fevereiro",
    "mar|march|mär|märz|mrz|mars|marts|marzo|março|mrt|maart",
    "apr|april|avr|avril|abr|abril|aprile",
    "may|mai|maj|mayo|mag|maggio|maio|mei",
    "jun|june|juni|juin|junio|giu|giugno|junho",
    "jul|july|juli|juil|juillet|julio|lug|luglio|julho",
    "aug|august|augusti|augustus|août|ago|agosto",
    "sept?|september|septembre|septiembre|set|settembre|setembro",
    "o[ck]t|o[ck]tober|octobre|octubre|ott|ottobre|out|outubro",
    "nov|november|novembre|noviembre|novembro",
    "de[czs]|de[czs]ember|déc|décembre|dic|diciembre|dicembre|dezembro",
)
MONTH_NAME = re.compile(rf"(?<![^\W\d])(?:{'|'.join(f'({names})' for names in _MONTH_NAMES)})(?![^\W\d])\.?", re.I)
_MONTH = rf"(?:{'|'.join(_MONTH_NAMES)})\.?"
_DATE = re.compile(
    r"(?:[^\W\d]+,? )?\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}(?:[ T,].*)?"  # 2024-05-01, 1.5.2024 12:30
    r"|\d{4}[-/ ]?[QMW]\d\d?|Q\d[-/ ]\d{4}"  # 2024Q2, 2024-W18
    r"|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"  # 2024-05
    r"|\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?"  # 12:30
    rf"|(?:\w+\.?,? )?(?:(?:\d\d?(?:st|nd|rd|th)?|\d{{4}})\.?[- /]?(?:de )?)?{_MONTH},?[- /']?(?:de )?"
    r"\d[\d ,:/-]*(?:(?:st|nd|rd|th)[\d ,:]*)?(?:[AP]M)?",  # Wed, 1 May 2024
    re.IGNORECASE,
)


def tidy_name(cell: str) -> str:
    """A heading or a label as it is shown: with single spaces, and nothing invisible at its ends."""
    text = unicodedata.normalize("NFC", cell).strip(_INVISIBLE)
    return " ".join(text.split())


def name_key(name: object) -> str:
    """The form in which names are compared, so that they match whatever their case and spacing."""
    return re.sub(r"[\s_]+", "", tidy_name(str(name))).casefold()


def is_blank(cell: str) -> bool:
    """Whether the cell is empty or stands for a missing value, as "N/A" does."""
    return cell.strip().casefold() in _BLANKS


def is_date(cell: str) -> bool:
    """Whether the cell looks like a date, a period or a time of day."""
    return len(cell) <= _LONGEST_DATE and bool(_DATE.fullmatch(cell.strip()))


def month_number(cell: str) -> int | None:
    """From 1, if the cell is the name of a month."""
    found = MONTH_NAME.fullmatch(cell.strip())
    return found.lastindex if found else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark. NaN is not."""
    try:
        return not math.isnan(float(cell))
    except ValueError:
        return parse_number(cell, Mark.POINT) is not None or parse_number(cell, Mark.COMMA) is not None


def currency_of(cell: str) -> str:
    """The cell's currency sign or code, or "" if it has none."""
    found = _CURRENCY.search(cell)
    return found[0] if found else ""


def only_digits(text: str) -> str:
    return _NOT_A_DIGIT.sub("", text)


def split_number(cell: str) -> NumberParts:
    """Take off what people write round a number: quotation marks, a currency, a percent sign and a sign."""
    if plain := _PLAIN_NUMBER.fullmatch(cell):  # the usual case, and far quicker
        return NumberParts(plain[1], plain[2], is_percent=False)
    text = unicodedata.normalize("NFKC", cell).translate(_PLAIN_CHARACTERS).strip()
    text = text.lstrip("'=").strip('"')  # '12 and ="12" make a spreadsheet keep a number as text
    text = _CURRENCY.sub("", text, count=1).strip()
    is_percent = text.endswith(("%", "%)"))
    if is_percent:
        text = text.replace("%", "", 1).strip()

    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        return NumberParts("-", text[1:-1].strip(), is_percent)
    if text.startswith(("-", "+")):
        return NumberParts(text[0], text[1:].strip(), is_percent)
    if text.endswith("-"):
        return NumberParts("-", text[:-1].strip(), is_percent)
    return NumberParts("", text, is_percent)


def parse_number(cell: str, mark: Mark) -> float | None:
    """The number in a cell, or None if it holds none with this decimal mark."""
    if len(cell) > _LONGEST_NUMBER or cell.count(mark) > 2:  # a currency such as kr. may hold a second mark
        return None
    parts = split_number(cell)
    if parts.magnitude.casefold() in _INFINITIES:
        return -math.inf if parts.sign == "-" else math.inf
    found = _MAGNITUDE[mark].fullmatch(parts.magnitude)
    if not found:
        return None
    whole, fraction, exponent = found.groups(default="")
    if not whole and not fraction:
        return None
    power = int(exponent) if exponent else 0
    if parts.is_percent:
        power -= 2  # dividing by 100 would round a second time
    return float(f"{parts.sign}0{only_digits(whole)}.{fraction}e{power}")


def evident_mark(cell: str) -> Mark | None:
    """The decimal mark, if the cell can be read with only one."""
    if "." not in cell and "," not in cell:
        return None
    possible = [mark for mark in Mark if parse_number(cell, mark) is not None]
    return possible[0] if len(possible) == 1 else None
