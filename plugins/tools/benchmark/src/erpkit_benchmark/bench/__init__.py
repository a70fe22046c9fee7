"""``erpkit bench``: every installed method on the same data, scored against a known truth.

To add a suite, subclass `suite.Suite` in a module here and give it one line in `suite.SUITES`.

- A contest sets ``kinds`` and ``baseline`` and returns `scenario.Scenario` objects from
  ``scenarios()``. It may override ``admits``, ``entrants`` (to add controls) and ``figures``.
- A suite with no methods or scenarios overrides only ``rows``.

`contest` runs each entrant on a copy of each simulated case, `scores` makes rows with intervals
and paired differences, and `output` writes them with the provenance and the report.
"""
