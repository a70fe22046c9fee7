"""Linked-mastoid and single-electrode references for erpkit."""
