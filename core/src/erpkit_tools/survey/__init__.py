"""What a set of recordings holds, and a first study file for it."""
