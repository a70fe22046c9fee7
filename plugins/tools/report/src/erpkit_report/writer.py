"""The writer ``report``."""

from pathlib import Path

import erpkit


class Report(erpkit.Writer):
    """Write report.html, its figures as SVG with their data, and references.bib."""

    name = "report"
    is_report = True

    def write(self, results: erpkit.Results, folder: Path) -> None:
        """Write the report's files under `folder`."""
        from erpkit_report.page import write_page

        folder.mkdir(parents=True, exist_ok=True)
        write_page(results, folder)
