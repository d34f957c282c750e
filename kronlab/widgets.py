"""Sliders and tables for notebooks. They need the ``widgets`` extra."""

import base64
import functools
import html
import io
import itertools
import json
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ._checks import choice
from ._errors import InputError

__all__ = ["explore", "table"]

# The book's tools set this, because a web page has no kernel to redraw a figure.
_STATIC = "KRONLAB_STATIC_EXPLORERS"

_Position = tuple[int, ...]  # the index of each slider's value
_Sliders = dict[str, list[Any]]


def explore(
    draw: Callable[..., object],
    sliders: Mapping[str, Iterable[Any]],
    *,
    start: Mapping[str, Any] | None = None,
) -> None:
    """Show a figure that follows one or more sliders.

    Each figure is drawn when it is first wanted and then kept, so going back is instant.

    Parameters
    ----------
    draw : callable
        Takes one value for each slider, in order, and makes one new matplotlib figure.
        It must not call ``plt.show``.
    sliders : mapping
        Each slider's label, and the values that it steps through.
    start : mapping, optional
        The first value shown, by label. For a number, the nearest value is taken.
        By default a slider starts at its left end.

    Notes
    -----
    If the environment variable ``KRONLAB_STATIC_EXPLORERS`` is ``1``, every combination is drawn
    at once and shown as HTML that needs no kernel. The online book is made this way.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> from kronlab.widgets import explore
    >>> sigma = np.logspace(-4, 0)
    >>> def draw(lam):
    ...     fig, ax = plt.subplots()
    ...     ax.semilogx(sigma, sigma**2 / (sigma**2 + lam**2))
    >>> explore(draw, {"λ": [0.001, 0.01, 0.1]}, start={"λ": 0.01})  # doctest: +ELLIPSIS
    VBox(...)
    """
    import matplotlib.pyplot as plt

    if not callable(draw):
        raise TypeError(f"draw must be a function, not {type(draw).__name__}")
    values = _checked_sliders(sliders)
    position = _starting_position(values, start or {})
    # A notebook turns interactive mode on at its first figure. If that were a frame, the `ioff`
    # round it would turn the mode off again.
    plt.close(plt.figure())
    if os.environ.get(_STATIC) == "1":
        page = _static_explorer(draw, values, position)
        _display({"text/html": page, "text/plain": f"Explorer: {', '.join(values)}"}, raw=True)
    else:
        _display(_live_explorer(draw, values, position))


def table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    """Show a table in a notebook.

    Parameters
    ----------
    header : iterable
        The title of each column.
    rows : iterable of iterables
        The entries, row by row. A float is shown to three significant digits.
        A string is shown as Markdown, so it may hold ``$maths$``.

    Examples
    --------
    >>> from kronlab.widgets import table
    >>> table(["format", "unit roundoff"], [["fp16", 2.0**-11], ["bf16", 2.0**-8]])
    <IPython.core.display.Markdown object>
    """
    lines = [[_text(entry).replace("|", r"\|") for entry in row] for row in [header, *rows]]
    columns = len(lines[0])
    for count, line in enumerate(lines[1:], start=1):
        if len(line) != columns:
            raise InputError(f"rows must have {columns} entries, but row {count} has {len(line)}")
    lines.insert(1, [":--"] * columns)
    _display(_ipython().Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines)))


def _ipython() -> Any:
    try:
        import IPython.display
        import ipywidgets  # noqa: F401
    except ImportError as error:
        raise ImportError("kronlab.widgets needs ipywidgets: pip install ipywidgets") from error
    return IPython.display


def _display(content: object, *, raw: bool = False) -> None:
    _ipython().display(content, raw=raw)


def _text(value: object) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.3g}"
    return str(value)


def _checked_sliders(sliders: Mapping[str, Iterable[Any]]) -> _Sliders:
    if not isinstance(sliders, Mapping) or not sliders:
        raise InputError('sliders must map each label to its values, as in {"λ": [0.01, 0.1]}')
    checked = {}
    for label, values in sliders.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"sliders[{label!r}] must be a sequence of values, not {values!r}")
        checked[label] = list(values)
        if not checked[label]:
            raise InputError(f"sliders[{label!r}] has no values")
    return checked


def _starting_position(sliders: _Sliders, start: Mapping[str, Any]) -> _Position:
    position = dict.fromkeys(sliders, 0)
    for label, wanted in start.items():
        values = sliders[choice("a label in start", label, sliders)]
        if wanted in values:
            position[label] = values.index(wanted)
        elif all(isinstance(value, numbers.Real) for value in [wanted, *values]):
            distances = [abs(value - wanted) for value in values]
            position[label] = distances.index(min(distances))
        else:
            raise InputError(f"start[{label!r}] must be one of {values}, not {wanted!r}")
    return tuple(position.values())


def _frame(
    draw: Callable[..., object], sliders: _Sliders, position: _Position, **saving: Any
) -> bytes:
    """Return the figure for one position of the sliders as an image file."""
    import matplotlib.pyplot as plt

    before = set(plt.get_fignums())
    try:
        # A tight bounding box would change size from frame to frame.
        with plt.ioff(), plt.rc_context({"savefig.bbox": None}):
            draw(*(values[i] for values, i in zip(sliders.values(), position, strict=True)))
            made = set(plt.get_fignums()) - before
            if len(made) != 1:
                raise InputError(
                    f"draw must make one new figure and not show it, but it left {len(made)}"
                )
            file = io.BytesIO()
            plt.figure(made.pop()).savefig(file, **saving)
            return file.getvalue()
    finally:
        for figure in set(plt.get_fignums()) - before:
            plt.close(figure)


def _live_explorer(draw: Callable[..., object], sliders: _Sliders, start: _Position) -> Any:
    _ipython()
    import ipywidgets

    @functools.cache
    def frame(position: _Position) -> bytes:
        return _frame(draw, sliders, position, format="png")

    controls = [
        ipywidgets.SelectionSlider(
            options=[(_text(value), i) for i, value in enumerate(values)],
            value=index,
            description=label,
            style={"description_width": "initial"},
            layout={"width": "32em", "max_width": "95%"},
        )
        for (label, values), index in zip(sliders.items(), start, strict=True)
    ]
    message = ipywidgets.HTML()
    picture = ipywidgets.Image(
        value=frame(start), layout={"max_width": "100%", "align_self": "flex-start"}
    )

    def redraw(_change: object) -> None:
        try:
            picture.value = frame(tuple(control.value for control in controls))
            message.value = ""
        except Exception as error:  # Jupyter would hide it in a log and leave the old picture
            message.value = f"<b>{type(error).__name__}</b>: {html.escape(str(error))}"

    for control in controls:
        control.observe(redraw, names="value")
    return ipywidgets.VBox([*controls, message, picture])


# The frames are listed in C order, so the sliders are the digits of a mixed-radix index.
_ON_INPUT = (
    "let index = 0;"
    "for (const slider of this.querySelectorAll('input')) {"
    " const text = JSON.parse(slider.dataset.labels)[slider.value];"
    " slider.nextElementSibling.textContent = text;"
    " slider.setAttribute('aria-valuetext', text);"
    " index = index * (Number(slider.max) + 1) + Number(slider.value); }"
    "this.querySelector('img').src = this.dataset.frames.split(' ')[index];"
)


def _static_explorer(draw: Callable[..., object], sliders: _Sliders, start: _Position) -> str:
    frames = {}
    for position in itertools.product(*(range(len(values)) for values in sliders.values())):
        image = _frame(draw, sliders, position, format="webp", pil_kwargs={"quality": 70})
        frames[position] = "data:image/webp;base64," + base64.b64encode(image).decode()
    controls = []
    for (label, values), index in zip(sliders.items(), start, strict=True):
        texts = [_text(value) for value in values]
        controls.append(
            f'<label style="display:flex;gap:0.8em"><span>{html.escape(label)}</span>'
            f'<input type="range" min="0" max="{len(values) - 1}" value="{index}" '
            f'autocomplete="off" data-labels="{html.escape(json.dumps(texts))}">'
            f"<span>{html.escape(texts[index])}</span></label>"
        )
    return (
        f'<div class="kronlab-explorer" oninput="{_ON_INPUT}" '
        f'data-frames="{" ".join(frames.values())}">{"".join(controls)}'
        f'<img src="{frames[start]}" style="max-width:100%" '
        f'alt="A figure that follows {html.escape(" and ".join(sliders))}"></div>'
    )
