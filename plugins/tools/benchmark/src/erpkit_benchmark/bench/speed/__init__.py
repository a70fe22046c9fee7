"""The ``speed`` suite: erpkit beside a peer that gives the same numbers, in one run."""
