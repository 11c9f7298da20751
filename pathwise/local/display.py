"""Answers that print briefly, and that Jupyter shows as what they are. Each is still a plain dict or string."""

import reprlib
from typing import Any

MOST_PRINTED = 600  # characters of an answer that still prints whole
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxdict, _BRIEF.maxlist, _BRIEF.maxstring = 1, 2, 3, 60


class Answer(dict[str, Any]):
    """A long one prints each key on a line, with the start of its value. `dict(answer)` prints all of it."""

    def __repr__(self) -> str:
        if len(whole := super().__repr__()) <= MOST_PRINTED:
            return whole
        filled = {key: value for key, value in self.items() if value not in (None, [], {})}
        empty = f"\n ... and {len(self) - len(filled)} empty" if len(filled) < len(self) else ""
        return "{" + ",\n ".join(f"{key!r}: {_BRIEF.repr(value)}" for key, value in filled.items()) + empty + "}"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))


class Svg(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return f"<a figure: {len(self):,} characters of SVG>"

    def _repr_svg_(self) -> str:
        return str(self)


class Html(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return f"<a report: {len(self):,} characters of HTML>"

    def _repr_html_(self) -> str:
        """In a frame, so that the page's style and the notebook's leave each other alone."""
        from html import escape

        return f'<iframe sandbox srcdoc="{escape(self)}" style="width: 100%; height: 80vh; border: 0"></iframe>'
