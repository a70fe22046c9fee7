"""The REST reference for erpkit."""
