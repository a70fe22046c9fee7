"""Channels, events and time, as recordings hold them."""
