"""Simulated studies and recipes for erpkit."""
