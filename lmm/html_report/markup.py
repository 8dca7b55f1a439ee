"""The report's elements. They are built as a tree, never from strings, so a user's text cannot become markup."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from lmm.reports.figures import TextTable, printable

Child = Element | str | None

MOST_ROWS = 2000


def element(tag: str, *children: Child, **attributes: object) -> Element:
    """An element of text and other elements, less any that is None. `class_` is "class", and `x_y` is "x-y"."""
    node = Element(tag, {name.rstrip("_").replace("_", "-"): str(value) for name, value in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            node.append(child)
        elif child is not None and len(node):
            node[-1].tail = (node[-1].tail or "") + printable(child)
        elif child is not None:
            node.text = (node.text or "") + printable(child)
    return node


def note(text: str) -> Element:
    """A remark in small type."""
    return element("p", text, class_="note")


def folded(title: str, *children: Child) -> Element:
    """A part that is shut until its title is clicked."""
    return element("details", element("summary", title), *children)


def facts(pairs: Iterable[tuple[str, Child]]) -> Element:
    """A list of names, each with its value."""
    return element("dl", *(part for name, value in pairs for part in (element("dt", name), element("dd", value))))


def table(title: str | None, content: TextTable, *, has_total: bool = False) -> Element:
    """A table. A very long one keeps its first rows and its last, and says so."""

    def row(tag: str, cells: list[str]) -> Element:
        sides = ["text" if k < content.text_columns else "number" for k in range(len(cells))]
        return element("tr", *(element(tag, cell, class_=side) for cell, side in zip(cells, sides, strict=True)))

    rows = content.rows
    left_out = max(len(rows) - MOST_ROWS, 0)
    if left_out:
        rows = [*rows[: MOST_ROWS - 1], rows[-1]]
    whole = element(
        "table",
        element("caption", title) if title else None,
        element("thead", row("th", content.headers)),
        element("tbody", *(row("td", cells) for cells in rows)),
        class_="with-total" if has_total else "plain",
    )
    remark = note(f"{left_out:,} rows before the last are left out here. The attached JSON has them all.")
    return element("div", whole, remark if left_out else None, class_="table")
