"""Keep a shared link's secret out of logs and messages."""

import re

LINK_PREFIX = "/_uprez/s/"
"""No title can have the name `_uprez`, so this hides none."""
_SECRET = re.compile(rf"(?<={LINK_PREFIX})[\w-]+", re.ASCII)


def redacted(text: str) -> str:
    return _SECRET.sub("-", text)
