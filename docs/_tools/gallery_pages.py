"""A Sphinx extension: a page for each entry of examples.md, with its code beside its figure."""

import ast
import re
from pathlib import Path

from generated import hidden_toctree, write_pages
from sphinx.application import Sphinx

DOCS = Path(__file__).parents[1]
ENTRY = re.compile(r"\[\*\*(.+?)\*\*\]\(\.\./examples/(\w+)\.py\)")
TITLES = {name: title for title, name in ENTRY.findall((DOCS / "examples.md").read_text("utf-8"))}

PAGE = """\
---
html_theme.sidebar_secondary.remove: true
---
# {title}

{about}

Run it with `python examples/{name}.py`, or [download it](../../../examples/{name}.py).

````{{container}} side-by-side

```{{literalinclude}} ../../../examples/{name}.py
:lines: {first_line}-
```

```{{image}} ../../figures/{name}.png
:alt: The figure that this example saves
:width: 100%
```
````
"""


def page_of(name: str) -> str:
    script = ast.parse((DOCS.parent / "examples" / f"{name}.py").read_text("utf-8"))
    first_line = script.body[1].lineno  # after the docstring
    about = ast.get_docstring(script)
    return PAGE.format(title=TITLES[name], about=about, name=name, first_line=first_line)


def write_gallery(app: Sphinx) -> None:
    write_pages(app, "gallery", {f"{name}.md": page_of(name) for name in TITLES})


def link_to_gallery(app: Sphinx, document: str, source: list[str]) -> None:
    """In the Markdown files a link leads to the script, and on the site to its page."""
    for name in TITLES:
        source[0] = source[0].replace(f"(../examples/{name}.py)", f"(generated/gallery/{name}.md)")
    if document == "examples":
        source[0] += hidden_toctree([f"generated/gallery/{name}" for name in TITLES])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_gallery)
    app.connect("source-read", link_to_gallery)
    return {"parallel_read_safe": True}
