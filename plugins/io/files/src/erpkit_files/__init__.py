"""erpkit readers for general file formats."""
