"""Values that are saved with the scene, as parameters of a scripted module node."""

import json
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

from . import Node


def get(node: Node, name: str, default: Any = None) -> Any:
    text = node.GetParameter(name)
    return json.loads(_decoded(text)) if text else default


@lru_cache(maxsize=32)
def _decoded(text: str) -> str:
    """A summary takes milliseconds to decode, and the panel reads it many times in each refresh."""
    return unquote(text)


def put(node: Node, name: str, value: Any) -> None:
    # Percent-encoded, so that no name of a user's can upset the scene's XML.
    node.SetParameter(name, "" if value is None else quote(json.dumps(value)))
