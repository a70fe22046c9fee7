"""``erpkit inspect``."""


def inspect() -> None:
    """Show what a recording holds."""
