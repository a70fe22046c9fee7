"""The average reference for erpkit."""
