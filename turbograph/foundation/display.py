"""The one point at which an object finds out how to show itself.

The display code stands above everything that it shows. So it registers its views here, and the
package says how to load it once one is wanted.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

loaders: list[Callable[[], object]] = []


@singledispatch
def html_view(shown: Any) -> str | None:
    """For a notebook. None falls back on the text."""
    return None


@singledispatch
def text_view(shown: Any) -> str:
    return object.__repr__(shown)


def show(view: Callable[[Any], Any], shown: Any) -> Any:
    for load in loaders:
        load()
    return view(shown)


class Displayed:
    """Shows itself in a notebook by its registered view."""

    def _repr_html_(self) -> str | None:
        page: str | None = show(html_view, self)
        return page
