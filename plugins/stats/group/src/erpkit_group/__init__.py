"""Group statistics for erpkit."""
