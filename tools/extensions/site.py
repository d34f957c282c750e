"""A Sphinx extension for the frame round each page: its links to the wheel and to Colab."""

from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config

from ..upkeep import address, chapters

Context = dict[str, Any]


def _name_wheel(app: Sphinx, config: Config) -> None:
    config.html_context["wheel"] = chapters.WHEEL  # for book/_templates/downloads.html


def _add_colab(app: Sphinx, page: str, template: str, context: Context, tree: Any) -> None:
    where = address.of(Path(app.outdir))
    if where.repository and context.get("page_source_suffix") == ".ipynb":
        button = {
            "type": "link",
            "url": where.colab(f"_sources/{page}.ipynb"),
            "text": "Open in Colab",
            "label": "colab",
        }
        context["header_buttons"].insert(0, button)


def _drop_thebe(app: Sphinx, page: str, template: str, context: Context, tree: Any) -> None:
    """Jupyter Book loads Thebe, which declares its constants twice and so throws an error."""
    context["script_files"] = [
        script
        for script in context.get("script_files", [])
        if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", _name_wheel)
    app.connect("html-page-context", _add_colab, priority=900)  # after the theme's own buttons
    app.connect("html-page-context", _drop_thebe, priority=900)
    return {"parallel_read_safe": True}
