"""Typesets LaTeX as MathML when the site is built, so that a browser needs no script to show it."""

import html
import re

from latex2mathml.converter import convert

_FENCED = re.compile(r"^```math\n(.*?)^```", re.DOTALL | re.MULTILINE)
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class EquationError(ValueError):
    """An equation has a command that cannot be typeset."""


def with_dollars(markdown: str) -> str:
    """The page with its fenced `math` blocks, which suit GitHub, between the double dollars that Arithmatex marks."""
    return _FENCED.sub(lambda block: f"$$\n{block[1]}$$", markdown)


def typeset(page: str) -> str:
    """The HTML with MathML in place of each equation that Arithmatex has marked."""

    def as_mathml(marked: re.Match[str]) -> str:
        tag, latex = marked[1], html.unescape(marked[2])
        mathml = convert(latex.replace("{aligned}", "{split}"), display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", mathml):  # the converter passes such a command through as text
            raise EquationError(f"{unknown[0]} cannot be typeset, in: {latex}")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return _MARKED.sub(as_mathml, page)
