"""Warns of a price by an approximate formula that may be over 2% from the model's own."""

from collections.abc import Iterator, Mapping

import numpy as np

from engine.arrays import totals
from engine.formulas.accuracy import FormulaOptions, formula_errors
from engine.formulas.underlyings import Underlyings
from engine.model.model import Model
from engine.products.product import Product
from engine.watch import watched
from schemas.base import Notice

_TOLERANCE = 0.02  # of the price of a deal's options
_NEGLIGIBLE = 1e-6  # a year, on their notional: a hundredth of a basis point
_RATES_A_BLOCK = 128


def formula_warnings(model: Model, products: Mapping[int, Product]) -> list[Notice]:
    """A warning for each of those deals, by their numbers, whose formula is in doubt."""
    count = max(products, default=-1) + 1
    prices, errors, sizes = np.zeros((3, count))
    for numbers, block in _blocks(model, products):
        owners = np.repeat(numbers, [len(options.strikes) for options in block])
        rates, *arrays = zip(*block, strict=True)
        options = FormulaOptions(Underlyings.joined(rates), *map(np.concatenate, arrays))
        found = formula_errors(model, options)
        prices += totals(owners, found.prices, count)
        errors += totals(owners, found.errors, count)
        sizes += totals(owners, options.sizes, count)
    doubtful = np.flatnonzero(errors > np.maximum(_TOLERANCE * prices, _NEGLIGIBLE * sizes))
    return [_warning(number, errors[number] / max(prices[number], 1e-300)) for number in doubtful.tolist()]


def _blocks(model: Model, products: Mapping[int, Product]) -> Iterator[tuple[list[int], list[FormulaOptions]]]:
    """The deals' options with their deals' numbers, in groups of bounded memory."""
    numbers: list[int] = []
    block: list[FormulaOptions] = []
    rate_count = 0
    for number, product in watched(products.items(), 64):
        for options in product.formula_options(model):
            numbers.append(number)
            block.append(options)
            rate_count += len(options.strikes)
            if rate_count >= _RATES_A_BLOCK:
                yield numbers, block
                numbers, block, rate_count = [], [], 0
    if block:
        yield numbers, block


def _warning(number: int, share: float) -> Notice:
    size = f"about {share:.0%}" if share < 0.5 else "half or more"
    msg = f"In this model the formula may miss the price of this deal's options by {size}. Use the method monte_carlo."
    return Notice(type="formula_inexact", msg=msg, loc=["deals", number])
