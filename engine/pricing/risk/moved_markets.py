"""The curves and the models of moved markets."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, overload

from typing_extensions import override

from engine.calibration.moves.refits import MovedFit, MovedFits
from engine.market.curve import Curves
from engine.market.requoting import Requoter
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.bumps import shifted_curves
from engine.pricing.risk.moves import Move
from engine.simulation.runtime import Runtime
from schemas.base import InputError, Loc
from schemas.market import Market


class MovedMarket(NamedTuple):
    """All that sets a scenario's model apart from today's. It is small, so thousands can be kept.

    fit: None if the model's volatility is held, but for `loadings_scale`.
    """

    loc: Loc
    curves: Curves
    fit: MovedFit | None
    loadings_scale: float


@dataclass(frozen=True)
class MarketMover:
    """Applies moves to today's market and model. It can be pickled.

    requoter: None if no move is of curve quotes. fits: None if no model need be fitted again.
    """

    today: Model
    requoter: Requoter | None
    fits: MovedFits | None

    @classmethod
    def of(cls, book: Book, market: Market | None, moves: Sequence[Move]) -> "MarketMover":
        """What those moves need. If volatility moves none of the book's prices, the model is never fitted again."""
        requoter = fits = None
        if market and any(move.curve_quotes is not None for move in moves):
            requoter = Requoter(market, book.snapshot)
        moves_the_fit = any(move.vols is not None for move in moves)
        if book.calibrated and moves_the_fit and any(product.has_convexity for product in book.products):
            fits = MovedFits(book.calibrated.problem, book.calibrated.solution)
        return cls(book.model, requoter, fits)

    def moved(self, move: Move, runtime: Runtime) -> MovedMarket:
        """The market after that move: its curves are bootstrapped again, then shifted, and then its model is fitted."""
        with blaming(move.loc):
            curves = self.today.curves
            if self.requoter and move.curve_quotes is not None:
                curves = self.requoter.curves(move.curve_quotes)
            if move.forward_shifts.any():
                curves = shifted_curves(curves, self.today.grid, move.forward_shifts, move.loc)
            fit = self.fits.fit(curves, move.vols, runtime) if self.fits and move.vols is not None else None
        return MovedMarket(move.loc, curves, fit, move.loadings_scale)

    def model(self, market: MovedMarket) -> Model:
        """That market's model, on today's grid."""
        with blaming(market.loc):
            if self.fits and market.fit is not None:
                return self.fits.model(market.fit, market.curves)
            model = self.today.on_curves(market.curves, market.loc)
        return model if market.loadings_scale == 1 else replace(model, loadings=market.loadings_scale * model.loadings)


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
