"""What a product may observe."""

from engine.arrays import Array
from engine.products.expression import Expression, Graph


class Rates(Graph):
    """The simulated curve at each grid date. Dates are numbered as the grid's nodes."""

    def __init__(self, accruals: Array) -> None:
        super().__init__()
        self.accruals: list[float] = accruals.tolist()
        self._bonds: dict[int, list[Expression]] = {}

    def fixing(self, period: int) -> Expression:
        return self.forward(period, period)

    def bond(self, node: int, maturity: int) -> Expression:
        """P(T[node], T[maturity]): the product of 1 / (1 + d[i] L[i]) for node <= i < maturity."""
        bonds = self._bonds.setdefault(node, [self.constant(1.0)])
        for i in range(node + len(bonds) - 1, maturity):
            bonds.append(bonds[-1].discounted(self.accruals[i], self.forward(node, i)))
        return bonds[maturity - node]
