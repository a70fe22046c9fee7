"""``erpkit init``."""


def init() -> None:
    """Write a study file."""
