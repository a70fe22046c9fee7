"""Check that a log format does not take other programs' logs for its own."""

from __future__ import annotations

import erpkit
from erpkit_tools.checks.contract import Verdict

_OTHERS = {
    "an empty file": [""],
    "a table with commas": ["trial,code,onset", "1,11,0.5", ""],
    "a table with tabs": ["trial\tcode\tonset", "1\t11\t0.5", ""],
}


def log_format_verdicts(cls: type[erpkit.LogFormat]) -> list[Verdict]:
    """Offer the format files that are not its own, as every study with a log does."""
    check = "leaves plain tables"
    try:
        claimed = [what for what, lines in _OTHERS.items() if cls().claims(list(lines))]
    except Exception as error:
        return [Verdict(check, "failed", f"Fix the error: {erpkit.explain(error)}")]
    if claimed:
        return [Verdict(check, "failed", f"It claims {claimed[0]}. Make claims stricter.")]
    return [Verdict(check, "passed")]
