"""ERP amplitudes and latencies for erpkit."""
