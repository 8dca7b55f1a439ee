"""The hooks that MkDocs calls. They add to docs/ what the site needs and the repository has elsewhere."""

import re
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from manual.equations import EquationError, typeset, with_dollars
from manual.fields import field_tables

_ROOT = Path(__file__).parents[1]
_FONT = "fonts/STIXTwoMath-Regular.ttf"
_FIELDS_GO_HERE = "<!-- the tables of fields -->"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds the contributors' page, the examples, and the equations' font."""
    for path in [_ROOT / "CONTRIBUTING.md", *sorted((_ROOT / "examples").rglob("*.*"))]:
        files.append(File.generated(config, path.relative_to(_ROOT).as_posix(), abs_src_path=str(path)))
    files.append(File.generated(config, _FONT, content=(package_files("ziamath") / _FONT).read_bytes()))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Fills in the tables of fields, and mends the links between docs/ and the files that now stand in it."""
    if _FIELDS_GO_HERE in markdown:
        markdown = markdown.replace(_FIELDS_GO_HERE, field_tables())
    if page.file.generated_by is None:
        markdown = markdown.replace("](../", "](")
        markdown = re.sub(r"(?<!\[)`(examples/[^`]*\.\w+)`", r"[`\1`](\1)", markdown)
    else:
        markdown = re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)
    return with_dollars(markdown)


def on_page_content(html: str, page: Page, **_: Any) -> str:
    """Typesets the equations."""
    try:
        return typeset(html)
    except EquationError as error:
        raise PluginError(f"{page.file.src_uri}: {error}") from None
