"""The registry of methods under its first address, which plugins' tests use to add their own."""

from erpkit.methods.discovery import (
    Installed,
    Registry,
    collect,
    discover,
    find_method,
    installed_methods,
)

__all__ = ["Installed", "Registry", "collect", "discover", "find_method", "installed_methods"]
