"""Values that are saved with the scene, as parameters of a scripted module node."""

import json
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

from . import Node

_LONGEST_CACHED = 500_000  # Packed files must not outlive their scene in the cache.


def get(node: Node, name: str, default: Any = None) -> Any:
    text = node.GetParameter(name)
    decode = _decoded if len(text or "") < _LONGEST_CACHED else unquote
    return json.loads(decode(text)) if text else default


@lru_cache(maxsize=32)
def _decoded(text: str) -> str:
    """Decode a stored text.

    A summary takes milliseconds to decode, and the panel reads it many times in each refresh.
    """
    return unquote(text)


def put(node: Node, name: str, value: Any) -> None:
    # Percent-encoded, so that no name of a user's can upset the scene's XML.
    node.SetParameter(name, "" if value is None else quote(json.dumps(value)))
