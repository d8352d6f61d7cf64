"""axe-core, which `make test` installs."""

import sys
from pathlib import Path

AXE = Path(sys.prefix) / "node_modules/axe-core/axe.min.js"
RUN = """axe.run({ preload: false, resultTypes: ["violations"], rules: { "target-size": { enabled: true } } })
    .then(({ violations }) => violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`)))"""


def violations(page):
    """Of all its default rules and of the size of targets, and whether the page is wider than its window."""
    page.evaluate(f"window.axe ? 0 : (() => {{ {AXE.read_text()} }})()")
    is_wide = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    return page.evaluate(RUN) + ["too wide"] * is_wide
