"""An FpML document as a tree of elements that know their line, and whether the reader has taken them in."""

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from service.inputs.sheets.cells import SheetError
from service.inputs.sheets.report import listed

MAX_BYTES = 20 << 20
MAX_ELEMENTS = 300_000
MAX_DEPTH = 60

T = TypeVar("T")

_FPML_5 = "http://www.fpml.org/FpML-5/"
_DECIMAL = re.compile(r"[-+]?([0-9]{1,30}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][-+]?[0-9]{1,2})?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,5}")
_DATE = re.compile(r"((?:19[5-9]|2[01][0-9])[0-9]-[0-9]{2}-[0-9]{2})(Z|[-+][0-9]{2}:[0-9]{2})?")


@dataclass
class Document:
    """What a document's elements share."""

    name: str
    by_id: dict[str, "Element"] = field(default_factory=dict)


@dataclass(eq=False)
class Element:
    """One XML element. The methods that fetch its children mark them as read."""

    document: Document
    tag: str  # without FpML's namespace; any other stays in braces, so that an extension matches nothing
    attributes: Mapping[str, str]
    line: int
    parent: "Element | None"
    children: list["Element"] = field(default_factory=list)
    text: str = ""
    is_read: bool = False

    @property
    def place(self) -> str:
        """Where the element is, in words for a message."""
        return f"{self.document.name}, line {self.line}"

    @property
    def local_name(self) -> str:
        """The tag with no namespace, even if it is an extension's."""
        return self.tag.rpartition("}")[2]

    def error(self, msg: str) -> SheetError:
        """An error at this element, in which `msg` follows its name and any text."""
        within = f" in <{self.parent.tag[:80]}>" if self.parent else ""
        text = f" {self.text[:60]!r}" if self.text else ""
        return SheetError(self.place, f"<{self.tag[:120]}>{text}{within} {msg}")

    def unsupported(self, when: str = "") -> SheetError:
        """The error for an element that affects the value and that no deal can state."""
        return self.error(f"affects the value, and is not supported{f' {when}' if when else ''}.")

    def walk(self, stop_at: tuple[str, ...] = ()) -> Iterator["Element"]:
        """This element and all within it, in the document's order, but nothing within one named in `stop_at`."""
        yield self
        if self.tag not in stop_at:
            for child in self.children:
                yield from child.walk(stop_at)

    def has(self, tag: str) -> bool:
        """Whether there is such a child. It is not marked."""
        return any(child.tag == tag for child in self.children)

    def all(self, *tags: str) -> list["Element"]:
        """Every child with one of the tags."""
        children = [child for child in self.children if child.tag in tags]
        for child in children:
            child.is_read = True
        return children

    def get(self, *tags: str) -> "Element | None":
        """The first child with one of the tags, if there is one. A second stays unread, and so is refused."""
        for child in self.children:
            if child.tag in tags:
                child.is_read = True
                return child
        return None

    def need(self, *tags: str) -> "Element":
        """The first child with one of the tags, which must be there."""
        if child := self.get(*tags):
            return child
        raise self.error(f"has no {' or '.join(f'<{tag}>' for tag in tags)}. Add it.")

    def refuse(self, *tags: str) -> None:
        """Refuses a child that stands in place of one that is needed, so that the error names what is there."""
        if child := self.get(*tags):
            raise child.unsupported()

    def accept(self, *tags: str) -> None:
        """Marks as read all that is within those children, or within this element if none is named.

        The caller knows that they add nothing here.
        """
        for child in self.all(*tags) if tags else [self]:
            for element in child.walk():
                element.is_read = True

    def target(self) -> "Element":
        """The element that this one's href points to."""
        href = self.attributes.get("href", "")
        if href not in self.document.by_id:
            raise self.error(f"points to {href[:60]!r}, which is the id of nothing. Correct it.")
        return self.document.by_id[href]

    def number(self) -> float:
        """The text as a number."""
        if not _DECIMAL.fullmatch(self.text):
            raise self.error("is not a number. Write one such as 0.035.")
        return float(self.text)

    def integer(self) -> int:
        """The text as a whole number."""
        if not _INTEGER.fullmatch(self.text):
            raise self.error("is not a whole number of up to five digits. Write one such as 2.")
        return int(self.text)

    def date(self) -> datetime.date:
        """The text as a date."""
        match = _DATE.fullmatch(self.text)
        try:
            return datetime.date.fromisoformat(match[1] if match else "")
        except ValueError:
            raise self.error("is not a date from 1950 to 2199. Write one such as 2025-02-10.") from None

    def flag(self) -> bool:
        """The text as true or false."""
        return self.choice({"true": True, "1": True, "false": False, "0": False})

    def choice(self, meanings: Mapping[str, T]) -> T:
        """The meaning of the text, which must be one of those that are supported."""
        if self.text not in meanings:
            raise self.error(f"is not supported. The values that are: {listed(meanings)}.")
        return meanings[self.text]


def is_fpml(content: bytes) -> bool:
    """Whether a file is XML that mentions FpML's namespace, of any version."""
    start = content[:20_000].replace(b"\0", b"")  # which makes ASCII of UTF-16
    return start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<") and b"fpml.org" in start.lower()


def parse(content: bytes, name: str) -> Element:
    """The root of a document. It may have no DTD, so no entity can swell it or reach outside it."""
    if len(content) > MAX_BYTES:
        raise SheetError(name, f"This is over {MAX_BYTES >> 20} MB. Split its trades between several files.")
    builder = _TreeBuilder(Document(name))
    try:
        builder.parser.feed(content.lstrip(b" \t\r\n") if b"\0" not in content[:4] else content)
        builder.parser.close()
    except SheetError:
        raise
    except DefusedXmlException:
        raise SheetError(name, "This has a DOCTYPE, which FpML does not use. Take it out.") from None
    except (ParseError, ValueError, LookupError) as error:
        raise SheetError(name, f"This cannot be read as XML ({str(error)[:200]}). Give FpML 5, in UTF-8.") from None
    if not builder.has_fpml_5:
        raise SheetError(name, f"This is not FpML 5, whose namespaces start with {_FPML_5}. Convert it to version 5.")
    return builder.roots[0]


class _TreeBuilder:
    """Takes the parser's events, and stops it at the limits."""

    def __init__(self, document: Document) -> None:
        self.parser: Any = XMLParser(target=self, forbid_dtd=True)
        self.roots: list[Element] = []
        self.has_fpml_5 = False
        self._document = document
        self._open: list[Element] = []
        self._pieces: list[str] = []
        self._count = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Opens an element."""
        self._count += 1
        if self._count > MAX_ELEMENTS or len(self._open) >= MAX_DEPTH:
            msg = f"This has over {MAX_ELEMENTS:,} elements, or nests them over {MAX_DEPTH} deep. Give fewer trades."
            raise SheetError(self._document.name, msg)
        if tag.startswith(f"{{{_FPML_5}"):
            tag = tag.rpartition("}")[2]
            self.has_fpml_5 = True
        parent = self._open[-1] if self._open else None
        element = Element(self._document, tag, attributes, self.parser.parser.CurrentLineNumber, parent)
        (parent.children if parent else self.roots).append(element)
        if "id" in attributes and self._document.by_id.setdefault(attributes["id"], element) is not element:
            raise element.error(f"has the id {attributes['id'][:60]!r}, as an earlier element has. Change one.")
        self._open.append(element)
        self._pieces = []

    def data(self, text: str) -> None:
        """Takes a piece of the open element's text."""
        self._pieces.append(text)

    def end(self, _: str) -> None:
        """Closes the open element."""
        element = self._open.pop()
        if not element.children:
            element.text = " ".join("".join(self._pieces).split())

    def close(self) -> None:
        """Ends the document."""
