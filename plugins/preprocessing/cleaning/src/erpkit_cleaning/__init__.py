"""Filters and other preprocessors for erpkit."""
