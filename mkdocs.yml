site_name: erpkit
site_description: Event-related EEG and MEG studies from one study file

# The built manual opens from disk, and loads nothing from the network.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The hook adds each bundled recipe and method to its section.
hooks: [scripts/manual_nav.py]
nav:
  - Home: index.md
  - Start:
      - Tutorial: start/tutorial.md
      - Getting data in: start/data.md
      - Does my result survive?: start/multiverse.md
      - Coming from ERPLAB or MNE: start/migrating.md
      - What is new in 0.2.0: start/whats-new.md
  - How to:
      - Lock to the response: how-to/response-locked.md
      - Measure a lateralized component: how-to/lateralized.md
      - Use items from a log: how-to/items-with-a-log.md
      - Compare two groups: how-to/two-groups.md
      - Read a stimulus program's log: how-to/logs.md
      - Run on a cluster: how-to/clusters.md
      - Write a plugin: how-to/plugins.md
      - Check a plugin: how-to/plugin-checks.md
  - Reference:
      - The study file: reference/study-file.md
      - Commands: reference/commands.md
      - From Python: reference/python.md
      - The report: reference/report.md
      - Results: reference/results.md
      - The cache and jobs: reference/cache.md
      - Limits: reference/limits.md
      - Hooks and base classes: reference/hooks.md
      - Architecture: reference/architecture.md
      - Testing: reference/testing.md
  - Recipes: []
  - Methods:
      - All methods: methods/index.md
  - Evidence:
      - Validation: evidence/validation.md
      - False alarms: evidence/false-alarms.md
      - The benchmark: evidence/benchmark.md
      - Benchmarks on trials: evidence/benchmark-trials.md
      - The benchmark of cleaning: evidence/benchmark-cleaning.md
      - Speed: evidence/speed.md
