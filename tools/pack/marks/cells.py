"""Show a student's cell, with all that it holds, as HTML in which nothing can run."""

import base64
import html
import re
from typing import Any

import nh3
from markdown_it import MarkdownIt
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin

_LONGEST = 200_000  # characters of one output. More would come from a loop that ran away
_IN_SIGHT = 30  # lines. A longer output has a box that scrolls
_PICTURES = ("image/png", "image/jpeg", "image/gif", "image/webp")
_IMG = re.compile(r"""<img\b[^>]*?\bsrc=["']([^"'\s]+)["'][^>]*>""", re.IGNORECASE)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


def note(text: str) -> str:
    """Return a remark of ours, set apart from the student's words."""
    return f'<p class="note"><em>{html.escape(text)}</em></p>'


def _picture(url: str) -> str:
    return f'<img alt="a picture" src="{html.escape(url)}">'


def _formula(tex: str, options: dict[str, Any]) -> str:
    return (r"\[{}\]" if options["display_mode"] else r"\({}\)").format(html.escape(tex))


def _image(renderer: Any, tokens: Any, index: int, *_: Any) -> str:
    """Show a picture that was pasted in. One that was only named is not fetched."""
    url = tokens[index].attrGet("src")
    if url.startswith("data:image/"):
        return _picture(url)
    if url.startswith("attachment:"):  # it is shown after its cell
        return ""
    return f"<em>[the picture {html.escape(url)}, which is not in the notebook]</em>"


class _Markdown(MarkdownIt):
    def validateLink(self, url: str) -> bool:
        return url.startswith("data:image/") or super().validateLink(url)  # SVG too


_MARKDOWN = _Markdown("js-default")  # this preset lets no HTML through
_MARKDOWN.use(amsmath_plugin, renderer=html.escape)
_MARKDOWN.use(dollarmath_plugin, renderer=_formula, double_inline=True)
_MARKDOWN.add_render_rule("image", _image)


def markdown(text: str) -> str:
    """Return the HTML of Markdown. Its own HTML stays text, but for pictures."""
    return _MARKDOWN.render(_IMG.sub(r"![](\1)", text))


def _plain(text: str) -> str:
    text = _COLOURS.sub("", text)
    if len(text) > _LONGEST:
        cut = note(f"{len(text) - _LONGEST:,} characters are cut here. The notebook has them.")
        return _plain(text[: _LONGEST // 2]) + cut + _plain(text[-_LONGEST // 2 :])
    if (lines := len(text.splitlines())) > _IN_SIGHT:
        return (
            note(f"Scroll for all {lines:,} lines.")
            + f'<pre class="long">{html.escape(text)}</pre>'
        )
    return f"<pre>{html.escape(text)}</pre>" if text.strip() else ""


def _bundle(data: dict[str, Any]) -> str:
    """Return the richest form of an output or an attachment that is safe to show."""
    for kind in _PICTURES:
        if kind in data:
            return _picture(f"data:{kind};base64,{''.join(data[kind])}")
    if "image/svg+xml" in data:  # as a picture, it can run no script
        drawing = base64.b64encode("".join(data["image/svg+xml"]).encode(errors="replace"))
        return _picture(f"data:image/svg+xml;base64,{drawing.decode()}")
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return markdown("".join(data[kind]))
    page = "".join(data.get("text/html", "")).encode(errors="replace").decode()
    page = nh3.clean(page, tags=nh3.ALLOWED_TAGS - {"a", "article", "aside"}, url_schemes={"data"})
    if "<img" in page or nh3.clean(page, tags=set()).strip():
        return page
    shown = _plain("".join(data.get("text/plain", "")))
    if data.keys() - {"text/plain"}:  # a widget, say
        shown += note("This output cannot be shown here. Run the notebook to see it.")
    return shown


def _output(output: dict[str, Any]) -> str:
    if "ename" in output:
        return _plain(f"{output['ename']}: {output.get('evalue', '')}")
    return _bundle(output.get("data") or {"text/plain": output.get("text", "")})


def show(cell: dict[str, Any], text: str) -> str:
    """Return a cell with its outputs or attachments. `text` is the student's part of its source."""
    if cell["cell_type"] != "code":
        return markdown(text) + "".join(map(_bundle, (cell.get("attachments") or {}).values()))
    outputs = "".join(map(_output, cell.get("outputs") or []))
    if text.strip() in ("", "..."):
        return outputs
    name = "Code" if outputs else "Code, saved with no output"
    return f"<details><summary>{name}</summary><pre>{html.escape(text)}</pre></details>{outputs}"
