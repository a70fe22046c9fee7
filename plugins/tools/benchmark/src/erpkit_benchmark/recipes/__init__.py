"""One module and one TOML template for each paper."""
