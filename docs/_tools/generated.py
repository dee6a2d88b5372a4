"""The pages that a build writes for itself, in docs/generated/."""

from pathlib import Path

from sphinx.application import Sphinx


def write_pages(app: Sphinx, folder: str, pages: dict[str, str]) -> None:
    """Make ``pages``, by file name, the folder's only ones. Unchanged files keep their dates."""
    root = Path(app.srcdir, "generated", folder)
    root.mkdir(parents=True, exist_ok=True)
    for path in root.iterdir():
        if path.name not in pages:
            path.unlink()
    for name, text in pages.items():
        path = root / name
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def hidden_toctree(documents: list[str], caption: str = "") -> str:
    """In MyST. Added to a page as it is read, so that its Markdown file stays plain."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *documents, "```", ""])
