"""The study file: what it may hold, and what it asks for."""
