"""The curves and the models of moved markets."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, overload

from typing_extensions import override

from engine.arrays import Array
from engine.calibration.moves.refits import MovedFit, MovedFits
from engine.market.curve import Curves
from engine.market.joined_quotes import JoinedRequoter, joined
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.bumps import shifted_curves
from engine.pricing.risk.moves import Move
from engine.simulation.runtime import Runtime
from schemas.base import InputError, Loc, Notice
from schemas.market import Market


class MovedMarket(NamedTuple):
    """All that sets a scenario's model apart from today's. It is small, so thousands can be kept.

    fits: each currency's, or None where the model's volatility is held, but for its entry of `loadings_scales`.
    exchange_vols: each pair's vol quotes, if any has moved.
    """

    loc: Loc
    curves: Curves
    fits: tuple[MovedFit | None, ...]
    loadings_scales: tuple[float, ...]
    exchange_vols: tuple[Array, ...] | None

    @property
    def warnings(self) -> list[Notice]:
        """The warnings of the moved market's fits."""
        return [each.model_copy(update={"loc": list(self.loc)}) for fit in self.fits if fit for each in fit.warnings]


@dataclass(frozen=True)
class MarketMover:
    """Applies moves to today's market and model. It can be pickled.

    fits: each currency's, or None where its model need not be fitted again.
    """

    today: Model
    requoter: JoinedRequoter
    fits: Sequence[MovedFits | None]

    @classmethod
    def of(cls, book: Book, market: Market | None, moves: Sequence[Move]) -> "MarketMover":
        """What those moves need. A currency whose volatility moves none of the book's prices is never fitted again."""
        moves_quotes = any(move.quotes is not None for move in moves)
        volatile = {currency for product in book.products if product.has_convexity for currency in product.currencies}
        fits = [
            MovedFits(fit.problem, fit.solution)
            if fit and currency in volatile and any(move.rates[currency].vols is not None for move in moves)
            else None
            for currency, fit in enumerate(book.fits)
        ]
        return cls(book.model, JoinedRequoter(market if moves_quotes else None, book.snapshot), fits)

    def moved(self, move: Move, runtime: Runtime) -> MovedMarket:
        """The market after that move: its curves are bootstrapped again, then shifted, and then its model is fitted."""
        all_curves = []
        fits = []
        with blaming(move.loc):
            requoted = self.requoter.curves(move.quotes, move.at_parity)
            for (alone, curves), model, refits, own in zip(
                requoted, self.today.currencies, self.fits, move.rates, strict=True
            ):
                if own.forward_shifts.any():
                    curves = shifted_curves(curves, model.grid, own.forward_shifts, move.loc)
                all_curves.append(curves)
                # A currency is fitted on its own curves, and not on those for collateral in the base.
                fitted_on = replace(alone, move=curves.move)
                fits.append(refits.fit(fitted_on, own.vols, runtime) if refits and own.vols is not None else None)
        scales = tuple(own.loadings_scale for own in move.rates)
        return MovedMarket(move.loc, joined(all_curves), tuple(fits), scales, move.exchange_vols)

    def model(self, market: MovedMarket) -> Model:
        """That market's model, on today's grids."""
        with blaming(market.loc):
            model = self.today.with_currencies([self._own_model(market, k) for k in range(len(self.fits))])
        if not market.exchange_vols:
            return model
        pairs = zip(model.joint.vol_quotes, market.exchange_vols, strict=True)
        quotes = tuple(own._replace(vols=vols) for own, vols in pairs)
        return replace(model, others=replace(model.joint, vol_quotes=quotes))

    def _own_model(self, market: MovedMarket, currency: int) -> Model:
        today = self.today.currencies[currency]
        curves = market.curves.in_currency(currency)
        refits, fit, scale = self.fits[currency], market.fits[currency], market.loadings_scales[currency]
        if refits and fit:
            return replace(refits.model(fit, curves), index=today.index)
        model = (replace(today, others=None) if today.others else today).on_curves(curves, market.loc)
        return model if scale == 1 else replace(model, loadings=scale * model.loadings)


@dataclass(frozen=True)
class MovedModels(Sequence[Model]):
    """The models of many moved markets. Each is built when it is read, since together they may not fit in memory."""

    mover: MarketMover
    markets: Sequence[MovedMarket]

    @override
    def __len__(self) -> int:
        return len(self.markets)

    @overload
    def __getitem__(self, chosen: int) -> Model: ...

    @overload
    def __getitem__(self, chosen: slice) -> "MovedModels": ...

    @override
    def __getitem__(self, chosen: int | slice) -> "Model | MovedModels":
        if isinstance(chosen, slice):
            return MovedModels(self.mover, self.markets[chosen])
        return self.mover.model(self.markets[chosen])


@contextmanager
def blaming(loc: Loc) -> Iterator[None]:
    """Moves the blame for an `InputError` in the block to the scenario at `loc`."""
    try:
        yield
    except InputError as error:
        if error.loc[: len(loc)] == loc:
            raise
        raise InputError(loc, f"In this scenario, at {error}", error.type) from None
