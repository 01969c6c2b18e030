"""ORE's XML, written as dictionaries."""

from typing import Any
from xml.sax.saxutils import escape

Tree = dict[str, Any]


def render(tree: Tree) -> str:
    """A key is a tag, with its attributes. A list repeats the tag, and a dictionary holds children."""
    lines = []
    for tag, content in tree.items():
        for item in content if isinstance(content, list) else [content]:
            text = str(item).lower() if isinstance(item, bool) else escape(str(item))
            lines.append(f"<{tag}>{render(item) if isinstance(item, dict) else text}</{tag.split()[0]}>")
    return "\n".join(lines)


def named(**values: Any) -> Tree:
    return {f'Parameter name="{name}"': value for name, value in values.items()}
