"""The HTML report of erpkit."""
