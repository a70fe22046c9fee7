"""erpkit formats for the logs of E-Prime and Presentation."""

import erpkit
from erpkit_logs.eprime_export import EprimeExport
from erpkit_logs.eprime_raw import EprimeRaw
from erpkit_logs.presentation import Presentation

__all__ = ["EprimeExport", "EprimeRaw", "Presentation"]


@erpkit.hookimpl
def erpkit_log_formats() -> list[type[erpkit.LogFormat]]:
    """Register the formats."""
    return [EprimeRaw, EprimeExport, Presentation]
