"""Turns payments into path values whose mean is their price."""

from collections.abc import Sequence

from engine.model.model import Model
from engine.products.expression import Expression
from engine.products.product import Payment
from engine.products.rates import Rates


class Numeraire:
    """The bond that matures at grid date `maturity`, rolled from then on into each next one-period bond.

    A maturity of 0 gives the spot measure, and the model's last date the terminal measure.
    """

    def __init__(self, model: Model, rates: Rates, maturity: int) -> None:
        self._rates = rates
        self._maturity = maturity
        self._today = rates.constant(float(model.discounts[maturity]))
        self._rolled = [self._today]

    def deflator(self, node: int) -> Expression:
        """N(0) / N(T[node])."""
        rates = self._rates
        if node < self._maturity:
            return self._today / rates.bond(node, self._maturity)
        for i in range(self._maturity + len(self._rolled) - 1, node):
            self._rolled.append(self._rolled[-1].discounted(rates.accruals[i], rates.fixing(i)))
        return self._rolled[node - self._maturity]

    def value(self, payments: Sequence[Payment]) -> Expression:
        """The sum of the deflated payments."""
        total, *rest = (payment.amount * self._deflated_bond(payment) for payment in payments)
        for value in rest:
            total = total.plus(1.0, value)
        return total

    def _deflated_bond(self, payment: Payment) -> Expression:
        """Read at the last reset before the payment if the amount is known by then, which saves simulating a period."""
        reset = payment.node - 1
        if payment.amount.node > reset:
            return self.deflator(payment.node)
        return self.deflator(reset).discounted(self._rates.accruals[reset], self._rates.fixing(reset))
