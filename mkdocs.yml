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
      - Tutorial: tutorial.md
      - Does my result survive?: multiverse.md
      - Coming from ERPLAB or MNE: migrating.md
      - Getting data in: data.md
      - Logs of stimulus programs: logs.md
  - How to:
      - Lock to the response: how-to/response-locked.md
      - Measure a lateralized component: how-to/lateralized.md
      - Use items from a log: how-to/items-with-a-log.md
      - Compare two groups: how-to/two-groups.md
  - Reference:
      - The study file: study-file.md
      - Commands: commands.md
      - From Python: python.md
      - The report: report.md
      - Results: results.md
      - The cache and jobs: cache.md
      - Clusters: clusters.md
  - Recipes: []
  - Methods:
      - All methods: methods/index.md
  - Evidence:
      - Validation: validation.md
      - False alarms: false-alarms.md
      - The benchmark: benchmark.md
      - Benchmarks on trials: benchmark-trials.md
      - The benchmark of cleaning: benchmark-cleaning.md
      - Speed: speed.md
      - Limits: limits.md
  - Development:
      - Writing a plugin: plugins.md
      - Checking a plugin: plugin-checks.md
      - Hooks and base classes: hooks.md
      - Architecture: architecture.md
      - Testing: testing.md
