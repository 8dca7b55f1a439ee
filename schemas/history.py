"""Past curves and vols, whose changes make a request's scenarios."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from schemas.base import MAX_POINTS, MAX_YEARS, IsoDate, Rate, Schema, Vol, refusal, tenor_years
from schemas.fx import MAX_CURRENCIES, ExchangeRate, PairName
from schemas.index import Currency

_MAX_SERIES = 2000
_OVERNIGHT = ("ON", "TN")

TABLES = ("curve", "discount_curve", "caplets", "caps", "swaptions")


def label_years(label: str) -> tuple[float, ...] | None:
    """The tenor in a label such as "5Y" or "ON", or the expiry and tenor in one such as "1Yx5Y". None for any other."""
    lengths = [tenor_years("1D" if part in _OVERNIGHT else part) or 0 for part in label[:40].upper().split("X")]
    return tuple(lengths) if all(0 < years <= MAX_YEARS for years in lengths) else None


def _labelled(parts: int, advice: str) -> AfterValidator:
    """Checks that each series has one label, which is of that many lengths of time."""

    def check(levels: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        labels = {label: date for date, day in levels.items() for label in day}
        if not 0 < len(labels) <= _MAX_SERIES:
            raise refusal((), f"A history has from 1 to {_MAX_SERIES:,} series, and not {len(labels):,}")
        seen: dict[tuple[float, ...], str] = {}
        for label, date in labels.items():
            years = label_years(label)
            if years is None or len(years) != parts:
                raise refusal((date, label[:40]), advice, label)
            if seen.setdefault(years, label) != label:
                raise refusal((date, label), f"This is also written {seen[years]}. Write it in one way", label)
        return levels

    return AfterValidator(check)


_BY_TENOR = _labelled(1, 'A series is named by its tenor, such as "5Y"')
_BY_SWAPTION = _labelled(2, 'A series of swaption vols is named by its expiry and tenor, such as "1Yx5Y"')
_Rates = Annotated[dict[IsoDate, dict[str, Rate]], Field(max_length=MAX_POINTS), _BY_TENOR]
_Vols = Annotated[dict[IsoDate, dict[str, Vol]], Field(max_length=MAX_POINTS)]


class RatesHistory(Schema):
    """One currency's levels, by date and then by tenor."""

    curve: _Rates | None = Field(None, description="Par rates. Their changes move every curve that has no history.")
    discount_curve: _Rates | None = Field(None, description="Par rates, for the quotes of the discount curve.")
    caplets: Annotated[_Vols, _BY_TENOR] | None = Field(None, description="Vols at the money, by start.")
    caps: Annotated[_Vols, _BY_TENOR] | None = Field(None, description="Vols at the money, by maturity.")
    swaptions: Annotated[_Vols, _BY_SWAPTION] | None = Field(
        None, description='Vols at the money, by labels such as "1Yx5Y".'
    )


class History(RatesHistory):
    """Levels by date and then by tenor. Their changes over each run of `days` days make one scenario."""

    other_currencies: dict[Currency, RatesHistory] | None = Field(
        None, max_length=MAX_CURRENCIES, description="The same tables for the market's other currencies, by code."
    )
    fx: dict[IsoDate, Annotated[dict[PairName, ExchangeRate], Field(max_length=MAX_CURRENCIES)]] | None = Field(
        None, max_length=MAX_POINTS, description="Spot rates by pair. Today's move in the same proportion."
    )
    days: int = Field(1, ge=1, le=1000, description="Each change is over so many of the history's days. They overlap.")
    last: int | None = Field(None, ge=1, description="Keeps only so many changes, the latest. By default all.")
    vol_changes: Literal["absolute", "relative"] = Field(
        "absolute", description="Whether a vol quote moves by as much as its history did, or in the same proportion."
    )

    @model_validator(mode="after")
    def _has_something_to_move(self) -> Self:
        currencies: list[RatesHistory] = [self, *(self.other_currencies or {}).values()]
        if not (any((self.fx or {}).values()) or any(getattr(each, name) for each in currencies for name in TABLES)):
            raise refusal(("curve",), f"Give at least one of {', '.join(TABLES)}", kind="missing")
        has_vols = any(each.caplets or each.caps or each.swaptions for each in currencies)
        if self.vol_changes != "absolute" and not has_vols:
            raise refusal(("vol_changes",), "There is no history of vols. Add one, or remove this", self.vol_changes)
        return self
