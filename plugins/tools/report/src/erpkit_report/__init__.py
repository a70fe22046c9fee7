"""The HTML report of erpkit."""

import erpkit
from erpkit_report.writer import Report

__all__ = ["Report"]


@erpkit.hookimpl
def erpkit_writers() -> list[type[erpkit.Writer]]:
    """Register the report."""
    return [Report]
