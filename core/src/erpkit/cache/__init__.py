"""What earlier runs computed, kept under the results folder."""
