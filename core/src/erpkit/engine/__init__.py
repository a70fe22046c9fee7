"""The path from recordings to measurements."""
