"""What kind of rate a series holds, and in which units: from the options, the file's words, or the numbers' size."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from .cells import fold, words
from .layout import Series, Table
from .options import CHOICES, remedy
from .publishers import Family, decode, recognise_layout

_SEMI = r"(?<!semi-)(?<!semi )(?<!semi_)"


def _compounded(adjective: str) -> str:
    return rf"{_SEMI}(?:{adjective})[-_ ](?:compound[a-z]*|comp|coupons?)|compound(?:ed|ing)\W{{1,3}}(?:{adjective})"


# For each fact, tiers of wording. A later tier is heard only if the earlier ones are silent: a zero-coupon swap rate
# is a zero rate.
_WORDING = {
    "rate_type": [
        {
            "zero": r"zeros?(?! (?:lower|bound))|zerocoupon|zero(?:rate|yield)s?|spot(?:rate)?s?(?! (?:date|lag))"
            r"|zcb?|nullkupon[a-z]*|kassazins[a-z]*|cupon cero|cupao zero|nulcoupon",
            # In French and Portuguese, par is also a preposition.
            "par": r"par(?![_ ](?:an|annee|maturite|echeance|jour|mois|date|pays|la|le|les|l)s?(?![a-z]))"
            r"|par(?:yield|rate)s?|constant[-_ ]maturit(?:y|ies)|cmt|au pair",
            "instantaneous": r"instantaneous[-_ ](?:[a-z]+ )?forwards?",
            "discount": r"discount[-_ ]?(?:factor|function)s?|^(?:df|discount)$|(?:diskont|abzinsungs)faktor(?:en)?"
            r"|facteurs? d.actualisation|factor(?:es)? de descuento|fattor[ei] di sconto",
            "bill": r"bank discount|discount basis",
        },
        {"forward": r"forwards?(?![- ]looking)|forwardrates?|fwd|terminzins[a-z]*|taux a terme"},
        {"par": r"swaps?|yields? to maturity|ytm|redemption yields?|coupon equivalent"},
    ],
    "compounding": [
        {
            "continuous": r"continuous(?:ly)?|stetige?[nr]?|capitali[a-z]+ continu[ea]",
            "semiannual": r"semi[-_ ]?annual(?:ly)?|(?:bond|coupon)[-_ ]equivalent|investment basis|halbjahrlich[a-z]*",
            "annual": rf"{_compounded('annual|annually|yearly')}|{_SEMI}annual (?:zero|spot|effective)|effective annual"
            r"|\((?:annual|annually)\)|jahrliche[nr]? verzinsung|actuariels?",
            "quarterly": _compounded("quarterly"),
            "monthly": _compounded("monthly"),
            "simple": rf"{_compounded('simple|simply')}|simple (?:interest|rates?)",
        },
        {"simple": r"libor|euribor"},
    ],
    "units": [
        {
            "percent": r"per ?cent(?:ages?)?|pct|pcpa|prozent|pour ?cent(?:age)?|por ?ciento|porcentaje|percentual[e]?"
            r"|per ?cento|procent|[a-z]*(?<!\d)(?<!\d )%(?!\d)[a-z]*",
            "bp": r"(?<!\d)(?<!\d )(?:bps?|basis[-_ ]?points?|basispunkten?|points de base|puntos basicos|punti base)",
            "decimal": r"(?:in|as) decimals|decimal(?! (?:places?|points?|commas?|marks?|separators?|digits?))|dezimal"
            r"|fractions?|\(decimals\)",
        }
    ],
}
_PATTERNS = {
    fact: [{value: words(pattern) for value, pattern in tier.items()} for tier in tiers]
    for fact, tiers in _WORDING.items()
}


@dataclass(frozen=True)
class Finding:
    value: str
    reason: str

    def __str__(self) -> str:
        return f"{self.value} ({self.reason})"


class Evidence:
    """Everything that a file says about its series, from the most particular to the most general."""

    def __init__(self, table: Table, options: Mapping[str, object]) -> None:
        self._options, self._source = options, table.sheet.source
        name = table.sheet.path.stem
        self._general = {"the title": table.title, "the notes": table.notes, "the file's name": name}
        self._layout = recognise_layout(f"{table.title} {name}", [s.label for s in table.series if s.term])

    def find(self, fact: str, series: Series) -> Finding | None:
        """A field of `Family`, such as `rate_type`, for one series."""
        if given := self._options.get(fact):
            return Finding(str(given), "as given")
        stated = self.in_heading(fact, series)
        for where, text in self._general.items():
            # The "decimal" in a name like decimal_comma.csv is not about units.
            if not stated and (fact, where) != ("units", "the file's name"):
                stated = self._stated(fact, where, (text,))
        if stated or not self._layout:
            return stated
        # A file that borrows a publisher's layout for another kind of rate does not borrow its compounding.
        kind = self.find("rate_type", series) if fact == "compounding" else None
        return None if kind and kind.value != "par" else _known(self._layout, fact, f"from {self._layout.name}")

    def in_heading(self, fact: str, series: Series) -> Finding | None:
        """What sets one series apart from the rest of its file."""
        family = next((family for text in series.heading if (family := decode(text)[0])), None)
        coded = _known(family, fact, "from the series code")
        # A code fixes the kind of rate. Whoever rescales the numbers, though, keeps the code and adds the new units.
        if coded and fact != "units":
            return coded
        return self._stated(fact, "the header", series.heading) or coded

    def _stated(self, fact: str, where: str, texts: tuple[str, ...]) -> Finding | None:
        values = sorted({value for text in texts for value in _mentioned(fact, text)})
        if len(values) > 1:
            raise ValueError(f"{self._source}: {where} could mean {' or '.join(values)}; {remedy(fact, values)}")
        return Finding(values[0], f"from {where}") if values else None


def judge_units(quotes: pd.DataFrame, source: str) -> Finding:
    """The units of a panel of bare numbers, where only one choice makes them look like interest rates."""
    values = quotes.to_numpy()
    known = values[~np.isnan(values)]
    low, high = known.min(), known.max()
    if max(high, -low) > 1:
        doubt = "percent or basis points" if np.median(np.abs(known)) > 30 or high > 200 or low < -10 else ""
        if not doubt and (where := _rescaled(quotes)):
            doubt = f"in one unit throughout, since they change about a hundredfold {where}"
    else:
        doubt = "" if _plausible_as_decimals(quotes) else "percent or decimals"
    if doubt:
        raise ValueError(
            f"{source}: nothing shows whether rates from {low:g} to {high:g} are {doubt}; "
            f"name the units in the header, or {remedy('units', CHOICES['units'])}"
        )
    return Finding("percent" if high > 0.25 or low < -1 else "decimal", "judged by the size of the numbers")


def _plausible_as_decimals(quotes: pd.DataFrame) -> bool:
    """Whether small numbers behave as decimal rates do, and not as percentages near zero.

    Taken for decimals, those lie far below zero, slope or move by many points, or are quoted too coarsely. One
    maturity has no slope to go by, and so is held to more.
    """
    known = quotes.to_numpy()[quotes.notna()]
    slope = (quotes.max(axis=1) - quotes.min(axis=1)).max()
    moves = quotes.diff().abs()[quotes.index.to_series().diff() <= pd.Timedelta(days=4)].to_numpy()
    moves = moves[~np.isnan(moves)]
    largest_move, places, few = (0.004, 2, 12) if quotes.shape[1] > 1 else (0.002, 3, 0)
    restless = moves.size > 10 and moves.mean() > largest_move
    coarse = known.size > few and np.allclose(known, known.round(places), rtol=0, atol=1e-12)
    return known.min() >= -0.02 and known.max() <= 0.25 and slope <= 0.065 and not restless and not coarse


def _rescaled(quotes: pd.DataFrame) -> str | None:
    """Where all rates are about a hundred times larger or smaller than a date earlier, or a maturity shorter."""
    decades = quotes.where(quotes > 0).transform(np.log10)

    def hundredfold(steps: pd.DataFrame) -> pd.Series:
        return (steps.abs().min() > 1.8) & (steps.abs().max() < 2.2)

    between_dates = decades.diff()
    if (jumps := hundredfold(between_dates[between_dates.abs().max(axis=1) > 1.8].T)).any():
        return f"on {str(jumps.idxmax())[:10]}"
    # Within the first year, a curve that starts near zero really can rise that steeply.
    if (jumps := hundredfold(decades.loc[:, decades.columns.to_numpy() >= 1].T.diff().T)).any():
        return f"at {jumps.idxmax():g} years"
    return None


def _known(family: Family | None, fact: str, reason: str) -> Finding | None:
    value = getattr(family, fact, None)
    return Finding(value, reason) if value else None


@lru_cache(maxsize=4096)
def _mentioned(fact: str, text: str) -> tuple[str, ...]:
    folded = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text))
    for tier in _PATTERNS.get(fact, []):
        if values := tuple(value for value, pattern in tier.items() if pattern.search(folded)):
            return values
    return ()
