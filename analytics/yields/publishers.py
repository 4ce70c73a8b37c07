"""Series codes and layouts whose meaning their publishers have fixed, and that a file therefore need not explain."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from .cells import fold


@dataclass(frozen=True)
class Family:
    """The series of one published curve."""

    name: str
    code: str = ""
    """A pattern for folded text. A group, if there is one, holds the maturity and is named for its unit."""
    rate_type: str | None = None
    compounding: str | None = None
    units: str | None = "percent"
    maturity_unit: str | None = None


_YEARS_PER = {"years": 1, "months": 12, "weeks": 365 / 7, "tenths": 10, "hundredths": 100}
_FAMILIES = (
    # Federal Reserve Board: the H.15 release, and the curves of Gürkaynak, Sack and Wright.
    Family("H.15 inflation-indexed", r"riflgfcy(?P<years>\d\d)_xii", "par", "semiannual"),
    Family("H.15 constant maturity", r"riflgfc(?:m(?P<months>\d\d)|y(?P<years>\d\d))", "par", "semiannual"),
    Family("SVENY", r"sveny(?P<years>\d\d)", "zero", "continuous"),
    Family("SVENPY", r"svenpy(?P<years>\d\d)", "par", "semiannual"),
    Family("SVENF", r"svenf(?P<years>\d\d)", "instantaneous", "continuous"),
    Family("TIPSY", r"tipsy(?P<years>\d\d)", "zero", "continuous"),
    Family("TIPSPY", r"tipspy(?P<years>\d\d)", "par", "semiannual"),
    Family("TIPSF", r"tipsf(?P<years>\d\d)", "instantaneous", "continuous"),
    # FRED, and the US Treasury's archive.
    Family("DGS", r"[dw]?gs(?:(?P<months>\d)mo?|(?P<years>\d\d?)(?:yr)?)", "par", "semiannual"),
    Family("DFII", r"[dw]?fii(?P<years>\d\d?)", "par", "semiannual"),
    Family("DSWP", r"[dwm]swp(?P<years>\d\d?)", "par", "semiannual"),
    Family("DTB", r"(?:[dw]tb|tb(?=\d(?:ms|wk|yr)))(?:(?P<weeks>4)wk|(?P<months>[36])(?:ms)?|(?P<years>1)yr)", "bill"),
    Family("THREEFY", r"threefy(?P<years>\d\d?)", "zero", "continuous"),
    Family("BC", r"bc_(?:(?P<months>\d)month|(?P<years>\d\d?)year)", "par", "semiannual"),
    # The ECB's codes spell the maturity in the usual way, as in SR_1Y6M.
    Family("ECB spot", r"sr_(?:\d+[ym]){1,2}", "zero", "continuous"),
    Family("ECB par", r"py_(?:\d+[ym]){1,2}", "par"),
    Family("ECB forward", r"if_(?:\d+[ym]){1,2}", "instantaneous", "continuous"),
    Family("Bundesbank ZST", r"zst\.[\w.]{1,40}\.r(?:(?P<years>\d\d)xx|(?P<tenths>\d{3})x)", "zero", "annual"),
    Family("Bundesbank ZAR", r"zar\.[\w.]{1,40}\.r(?:(?P<years>\d\d)xx|(?P<tenths>\d{3})x)", "par", "annual"),
    Family("Bank of Canada ZC", r"zc(?P<hundredths>\d{3,4})yr", "zero", "continuous", "decimal"),
    Family("EIOPA", r"llp_\d+_ext_\d+_ufr", "zero", "annual", "decimal", "years"),
)
_CODES = [(re.compile(rf"(?<![a-z\d])(?:{family.code})(?![a-z\d])"), family) for family in _FAMILIES]


@lru_cache(maxsize=4096)
def decode(text: str) -> tuple[Family | None, float | None]:
    """The family whose series code is in `text`, and the maturity in years if the code has its own way to give it."""
    folded = fold(text)
    for code, family in _CODES:
        if match := code.search(folded):
            return family, int(match[unit]) / _YEARS_PER[unit] if (unit := match.lastgroup) else None
    return None, None


def recognise_layout(title: str, labels: Collection[str]) -> Family | None:
    """The publisher of a file of par yields that does not say what it holds."""
    folded = {fold(label) for label in labels}
    if len(folded) > 1 and all(re.fullmatch(r"\d+ (mo|yr)|1\.5 mo(nth)?", label) for label in folded):
        return Family("the US Treasury's layout", rate_type="par", compounding="semiannual", units=None)
    if re.search(r"interest rate.{0,30}\(unit : %\)|\(unit : %\) interest rate|国債金利情報|jgbcm", fold(title)):
        return Family("the layout of Japan's Ministry of Finance", rate_type="par", compounding="semiannual")
    return None
