"""A request's deals in its model, each with the method that will price it."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from engine.arrays import Array
from engine.calibration.calibrate import Calibrated
from engine.calibration.reports.formula_checks import formula_warnings
from engine.lazy import cached_property
from engine.market.snapshot import Snapshot
from engine.model.model import Model
from engine.model.tails import has_heavy_spot_tail
from engine.payoffs.curve_state import CurveState
from engine.pricing.context import SimulationContext, simulation_context
from engine.pricing.graphs import SharedGraph, shared_curve
from engine.pricing.model_source import find_model, find_snapshot
from engine.products.catalogue import resolve_deal
from engine.products.currencies.foreign import ForeignDeal
from engine.products.legs.swap_table import SwapPrices, SwapTable, swap_tables
from engine.products.product import Extent, Product
from engine.simulation.runtime import Runtime
from engine.watch import watched, watcher
from schemas.base import InputError, Notice
from schemas.calibration import Fit
from schemas.deals import Deal
from schemas.model import ModelDocument
from schemas.pricing import ModelRequest, PriceRequest, Run
from schemas.version import VERSION

Method = Literal["analytic", "approximation", "monte_carlo"]

_MEASURE_CHANGED = (
    "This model's negative skew gives the spot measure a heavy tail, so the deals were simulated in the measure of the "
    "bond that matures when the last of them ends. Exercise probabilities are in that measure too."
)
_SPOT_ALONE = "Other currencies are simulated in the spot measure alone. Remove this."


@dataclass(frozen=True)
class Book:
    """The resolved deals of one request, and the model in which to price them. It holds no prices.

    calibrated: the base currency's own; None unless the request brought a market with vol quotes for it.
    other_fits: the same for each other currency. fit: what an answer says of them all.
    model_id: the id of the model's document.
    tables: those in which the request's plain swaps were resolved.
    """

    context: SimulationContext
    snapshot: Snapshot
    calibrated: Calibrated | None
    products: Sequence[Product]
    methods: Sequence[Method]
    warnings: Sequence[Notice]
    model_id: str | None = None
    tables: Sequence[SwapTable] = ()
    fit: Fit | None = None
    other_fits: Sequence[Calibrated | None] = ()

    @property
    def fits(self) -> list[Calibrated | None]:
        """Each currency's calibration, by its number."""
        return [self.calibrated, *self.other_fits]

    @property
    def model(self) -> Model:
        """The model of the book's simulations and formulas."""
        return self.context.model

    @cached_property
    def simulated_positions(self) -> dict[int, int]:
        """For the number of each deal that is simulated, its position among those."""
        numbers = [k for k, method in enumerate(self.methods) if method == "monte_carlo"]
        return {number: position for position, number in enumerate(numbers)}

    @cached_property
    def spot_curve(self) -> SharedGraph[CurveState]:
        """The curve in the spot measure. Training builds its payoffs here, and pricing finds most of its own made."""
        return shared_curve(self.model)

    @cached_property
    def analytic_tables(self) -> list[SwapTable]:
        """The tables whose swaps are still this book's, as they may not be in a copy, and are priced by formula."""
        pairs = enumerate(zip(self.products, self.methods, strict=True))
        analytic = {k: product for k, (product, method) in pairs if method == "analytic"}
        return [table for table in self.tables if list(map(analytic.get, table.numbers)) == table.products]

    @cached_property
    def swap_prices(self) -> dict[int, SwapPrices]:
        """The prices of those tables' swaps, by their numbers."""
        prices: dict[int, SwapPrices] = {}
        for table in watched(self.analytic_tables):
            prices.update(zip(table.numbers, table.prices(self.model.curves), strict=True))
        return prices

    def formula_values(self, number: int) -> Array:
        """The price of each part of a deal that has a formula."""
        swap = self.swap_prices.get(number)
        return swap.by_period if swap else self.products[number].formula_values(self.model)

    @cached_property
    def spot_state(self) -> CurveState:
        """The one of those that is current."""
        return self.spot_curve.current()

    def run(self, began: float, paths: int, steps_per_period: int | None = None) -> Run:
        """An answer's account of its run. `began` is by `time.perf_counter`."""
        return Run(
            backend=self.context.backend.name,
            paths=paths,
            seed=self.context.settings.seed,
            steps_per_period=steps_per_period,
            seconds=time.perf_counter() - began,
            version=VERSION,
            model_id=self.model_id,
        )


def open_book(request: PriceRequest, runtime: Runtime, stored: ModelDocument | None) -> Book:
    """Resolves the deals, finds their model and chooses their methods, but prices nothing yet."""
    snapshot = open_snapshot(request, runtime, stored)
    tables = swap_tables(request.deals, snapshot.index)
    products = _resolve_the_rest(request.deals, tables, snapshot, request.sample_days)
    book = open_products(request, runtime, stored, snapshot, products, choose_method=method_chooser(request))
    return replace(book, tables=tables)


def with_deals(book: Book, request: PriceRequest, deals: Mapping[int, Deal]) -> Book:
    """Other deals in the book's model, to be priced as the request says. Errors name each by its key."""
    products = []
    methods = []
    for number, deal in deals.items():
        product = resolve_deal(deal, book.snapshot, ("deals", number), sample_days=request.sample_days)
        _check_reach(book.model, product.extent, product.currencies)
        products.append(product)
        methods.append(_method(request, deal, number, product, book.model))
    return replace(book, products=products, methods=methods)


def method_chooser(request: PriceRequest) -> Callable[[int, Product, Model], Method]:
    """The `choose_method` of `open_products`, for a price request's own deals."""
    return lambda number, product, model: _method(request, request.deals[number], number, product, model)


def open_snapshot(request: ModelRequest, runtime: Runtime, stored: ModelDocument | None) -> Snapshot:
    """Today's index and curves, against which a request's deals and dates are resolved before its model is known."""
    runtime.backend(request.simulation.backend)  # a missing back end is refused before any calibration
    return find_snapshot(request, stored)


def open_products(
    request: ModelRequest,
    runtime: Runtime,
    stored: ModelDocument | None,
    snapshot: Snapshot,
    products: Sequence[Product],
    *,
    choose_method: Callable[[int, Product, Model], Method] | None = None,
    also_reads: Sequence[Extent] = (),
) -> Book:
    """The book of those products, with all the warnings about them and their model. Every route opens its book here.

    choose_method: is given each product's number, the product and the model. Without it, all are simulated.
    also_reads: how far the request simulates every currency's curve, apart from its products.
    """
    extents = [*(product.extent for product in products), *also_reads]
    also_simulated = range(len(snapshot.currencies) if also_reads else 0)
    found = find_model(
        request,
        stored,
        snapshot,
        max(extent.horizon for extent in extents),
        runtime,
        volatile=also_simulated or _volatile_currencies(products, is_simulated=choose_method is None),
    )
    model = found.model
    for product, extent in zip(products, extents, strict=False):
        _check_reach(model, extent, product.currencies)
    for extent in also_reads:
        _check_reach(model, extent, also_simulated)
    methods: list[Method] = [
        choose_method(k, product, model) if choose_method else "monte_carlo"
        for k, product in enumerate(watched(products))
    ]
    warnings = found.warnings + [warning for product in products for warning in product.warnings]
    factors = found.factor_checks()
    for k, product in enumerate(watched(products)):
        warnings += factors[product.currencies[0]].warnings(product.rate_spreads(model), ("deals", k))
    warnings += _formula_warnings(model, {k: products[k] for k, way in enumerate(methods) if way == "approximation"})
    if request.market is not None and not all(found.fits):
        warnings += _convexity_warnings(products, found.fits)
    context = simulation_context(model, request.simulation, runtime)
    simulated = [extent for extent, method in zip(extents, methods, strict=False) if method == "monte_carlo"]
    end = max((extent.last_curve_time for extent in simulated), default=0.0)
    on_paths = (product for product, method in zip(products, methods, strict=True) if method == "monte_carlo")
    if model.others is not None and (also_reads or any(product.currencies != (0,) for product in on_paths)):
        if context.numeraire_index > 1:
            raise InputError(("simulation", "measure"), _SPOT_ALONE)
    elif "measure" not in request.simulation.model_fields_set and has_heavy_spot_tail(model, end):
        context = context._replace(numeraire_index=model.grid.period(end) + 1)
        warnings.append(Notice(type="measure_changed", msg=_MEASURE_CHANGED, loc=["simulation", "measure"]))
    response = found.response
    model_id = response.model_id if response else request.model_id or found.document.content_id()
    fit = response.fit.summary() if response else None
    calibrated, *other_fits = found.fits
    return Book(context, snapshot, calibrated, products, methods, warnings, model_id, fit=fit, other_fits=other_fits)


def _volatile_currencies(products: Sequence[Product], is_simulated: bool) -> list[int]:
    """The currencies whose volatility is needed. A route that always simulates needs that of all which it reads."""
    if is_simulated:
        return sorted({0}.union(*(product.currencies for product in products)))
    return sorted({currency for product in products for currency in product.volatile_currencies})


def _check_reach(model: Model, extent: Extent, currencies: Sequence[int]) -> None:
    for currency in currencies:
        model.currencies[currency].check_curve_time(extent.last_curve_time, extent.loc)


def resolve_deals(deals: Sequence[Deal], snapshot: Snapshot, *, sample_days: bool = False) -> list[Product]:
    """A request's `deals` as products, within the limit on their periods.

    sample_days: whether a coupon that counts days may observe a sample of them, which keeps only its mean.
    """
    return _resolve_the_rest(deals, swap_tables(deals, snapshot.index), snapshot, sample_days)


def _resolve_the_rest(
    deals: Sequence[Deal], tables: Sequence[SwapTable], snapshot: Snapshot, sample_days: bool
) -> list[Product]:
    """All the deals' products, of which those tables already have some."""
    tabled = {k: product for table in tables for k, product in zip(table.numbers, table.products, strict=True)}
    products: list[Product] = []
    periods = sum(len(table.fixed_swaps) for table in tables)
    for k, deal in enumerate(deals):
        if k in tabled:
            products.append(tabled[k])
            continue
        if deal.solve is not None:
            msg = "Only /price solves for a field. Solve there, and give the deal here with the value that it finds."
            raise InputError(("deals", k, "solve"), msg)
        products.append(resolve_deal(deal, snapshot, ("deals", k), sample_days=sample_days))
        periods += products[-1].part_count
        watcher().limit("periods", periods, ("deals",))
    return products


def _formula_warnings(model: Model, approximated: Mapping[int, Product]) -> list[Notice]:
    """Each deal that is wholly in one currency is checked in that currency's model."""
    by_currency: list[dict[int, Product]] = [{} for _ in model.currencies]
    for k, product in approximated.items():
        if isinstance(product, ForeignDeal):
            by_currency[product.currency][k] = product.product
        elif product.currencies == (0,):
            by_currency[0][k] = product
    return [warning for pair in zip(model.currencies, by_currency, strict=True) for warning in formula_warnings(*pair)]


def _convexity_warnings(products: Sequence[Product], fits: Sequence[Calibrated | None]) -> list[Notice]:
    """For the deals that are priced on the curves alone, though volatility would move them a little."""
    msg = (
        "With no volatility quotes, the slight convexity of this deal's averaged, delayed or resetting coupons is left "
        "out. Add quotes to include it."
    )
    numbers = [
        k
        for k, product in enumerate(products)
        if product.has_convexity and not (product.needs_volatility or all(fits[each] for each in product.currencies))
    ]
    return [Notice(type="convexity_ignored", msg=msg, loc=["deals", k]) for k in numbers]


def _method(request: PriceRequest, deal: Deal, number: int, product: Product, model: Model) -> Method:
    method = request.method
    formula = product.formula_kind(model)
    if getattr(deal, "approximation", None) and method != "approximation":
        msg = f"The method {method} uses no approximation. Remove this, or use the method 'approximation'."
        raise InputError(("deals", number, "approximation"), msg)
    if formula == "exact" and method != "monte_carlo":
        return "analytic"
    if formula is not None and method == "approximation":
        return "approximation"
    if method in ("analytic", "approximation"):
        others = "'auto' or 'monte_carlo'" if formula is None else "'auto', 'approximation' or 'monte_carlo'"
        raise InputError(
            ("deals", number), f"This {deal.type} has no exact formula in this model. Use the method {others}."
        )
    return "monte_carlo"
