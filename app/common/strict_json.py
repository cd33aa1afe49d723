"""Reading JSON so that it can mean only one thing: no object may give a key twice.

Of a key that is given twice, another reader might take the value that was never checked.
"""

import json
from collections import Counter
from typing import Any


class RepeatedKey(ValueError):
    def __init__(self, key: str) -> None:
        super().__init__(f"{key!r} is given twice")
        self.key = key


def load_json(text: str | bytes) -> Any:
    """Parse JSON, and raise `RepeatedKey` if an object gives a key twice."""
    return json.loads(text, object_pairs_hook=_refuse_repeated_keys)


def strict_decoder() -> json.JSONDecoder:
    return json.JSONDecoder(object_pairs_hook=_refuse_repeated_keys)


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        most_repeated, _ = counts.most_common(1)[0]
        raise RepeatedKey(most_repeated)
    return fields
