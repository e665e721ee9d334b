"""Builds HTML in which plain strings are always text."""

from html import escape

from dro_swarm.errors import printable


class Html(str):
    """Markup that is ready for the page."""


def joined(*children: str) -> Html:
    return Html("".join(child if isinstance(child, Html) else escape(printable(child)) for child in children))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """In an attribute's name, `_` stands for `-`, and a last one is dropped, as in `class_`."""
    listed = "".join(f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{joined(*children)}</{name}>")
