# The hooks use the pinned tools in .venv, which `make lint` sets up.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: generated-tables
        name: the manual's generated tables are current
        entry: .venv/bin/python scripts/update_docs.py --check
        language: system
        files: ^(core|plugins|docs)/
        pass_filenames: false
      - id: manual
        name: the manual builds
        entry: .venv/bin/mkdocs build --strict
        language: system
        files: ^(docs/|mkdocs\.yml$)
        pass_filenames: false
