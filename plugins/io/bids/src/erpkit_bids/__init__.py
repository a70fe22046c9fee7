"""erpkit reader for BIDS data sets."""
