"""Artefact rejection for erpkit."""
