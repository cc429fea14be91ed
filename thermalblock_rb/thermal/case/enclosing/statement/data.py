"""The given heat and the given temperatures of a case and of its dual problems."""

from collections.abc import Hashable, Iterable, Sequence

from thermalblock_rb.fem.enclosures.conduction import Drop, Load, Patch
from thermalblock_rb.online.enclosures.hypercircle import Drive
from thermalblock_rb.online.parameters.expression import Expression
from thermalblock_rb.thermal.case.enclosing.statement.body import Share
from thermalblock_rb.thermal.case.enclosing.statement.products import Product


class Data:
    """Gathers the problems in turn. They share a load that is the same but for its size.

    Attributes:
        expressions: Those of the terms, and then of each problem's data.
    """

    def __init__(self, of_terms: Sequence[Expression]) -> None:
        self.expressions = list(of_terms)
        self.drives: list[Drive] = []
        self.drops: list[Drop] = []
        self.loads: list[Load] = []
        self._numbers: dict[Hashable, int] = {}

    def add_problem(
        self, drops: dict[Product, Drop], heat: Iterable[Share], offsets: Sequence[Expression] = ()
    ) -> None:
        by_product: dict[Product, list[Share]] = {}
        for share in heat:
            if share.number:
                by_product.setdefault(share.product, []).append(share)
        loads: dict[int, Expression] = {}
        for product, shares in by_product.items():
            loads[self._load(shares, taken=loads)] = product.expression(shares[0].number)
        numbers = list(range(len(self.drops), len(self.drops) + len(drops)))
        self.drives.append(Drive(numbers, list(loads), len(offsets), len(self.expressions)))
        self.drops += drops.values()
        self.expressions += [
            *(product.expression() for product in drops),
            *loads.values(),
            *offsets,
        ]

    def _load(self, shares: list[Share], taken: dict[int, Expression]) -> int:
        """The number of the load of these shares, for a first share of one."""
        sizes = [share.number / shares[0].number for share in shares]
        key = tuple((share.identity, size) for share, size in zip(shares, sizes, strict=True))
        if key in self._numbers and self._numbers[key] not in taken:
            return self._numbers[key]
        load = Load([], [])
        for share, size in zip(shares, sizes, strict=True):
            patches = load.on_cells if share.on_cells else load.on_sides
            patches.append(Patch(share.patch.places, size * share.patch.coefficients))
        self._numbers[key] = len(self.loads)
        self.loads.append(load)
        return self._numbers[key]
