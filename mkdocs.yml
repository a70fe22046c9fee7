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

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Coming from ERPLAB or MNE: migrating.md
      - Getting data in: data.md
  - Reference:
      - The study file: study-file.md
      - Commands: commands.md
      - From Python: python.md
      - The report: report.md
      - Results: results.md
      - The cache and jobs: cache.md
      - Clusters: clusters.md
  - Recipes:
      - references: recipes/references.md
      - mining: recipes/mining.md
      - trajectory: recipes/trajectory.md
      - meg: recipes/meg.md
      - mmr-tf: recipes/mmr-tf.md
  - Methods:
      - All methods: methods/index.md
      - Readers:
          - bids: methods/bids.md
          - fif: methods/fif.md
          - eeglab: methods/eeglab.md
          - edf: methods/edf.md
          - csv: methods/csv.md
          - xdf: methods/xdf.md
          - ant: methods/ant.md
          - biosemi: methods/biosemi.md
          - brainvision: methods/brainvision.md
          - egi: methods/egi.md
          - kit: methods/kit.md
          - neuroscan: methods/neuroscan.md
      - Preprocessors:
          - filter: methods/filter.md
          - notch: methods/notch.md
          - resample: methods/resample.md
          - interpolate: methods/interpolate.md
          - ica: methods/ica.md
          - reference-sensors: methods/reference-sensors.md
          - virtual-sensors: methods/virtual-sensors.md
      - References:
          - average: methods/average.md
          - linked-mastoids: methods/linked-mastoids.md
          - electrode: methods/electrode.md
          - rest: methods/rest.md
      - Selectors:
          - gabriel-hubs: methods/gabriel-hubs.md
          - random: methods/random.md
          - amplitude: methods/amplitude.md
          - drift: methods/drift.md
          - flat: methods/flat.md
          - joint-probability: methods/joint-probability.md
          - first: methods/first.md
      - Estimators:
          - robust: methods/robust.md
          - median: methods/median.md
          - inverse-variance: methods/inverse-variance.md
          - woody: methods/woody.md
          - pca: methods/pca.md
          - svd: methods/svd.md
          - mlr: methods/mlr.md
          - mlrd: methods/mlrd.md
      - Features:
          - single-trial: methods/single-trial.md
          - center-of-mass: methods/center-of-mass.md
          - detect: methods/detect.md
          - graph-variability: methods/graph-variability.md
          - mean-amplitude: methods/mean-amplitude.md
          - peak: methods/peak.md
          - area: methods/area.md
          - fractional-area-latency: methods/fractional-area-latency.md
          - fractional-peak-latency: methods/fractional-peak-latency.md
          - snr: methods/snr.md
          - gfp: methods/gfp.md
          - band-power: methods/band-power.md
          - quality: methods/quality.md
          - mmr-tf: methods/mmr-tf.md
      - Statistics:
          - velocity-correlation: methods/velocity-correlation.md
          - detection-rate: methods/detection-rate.md
          - rm-anova: methods/rm-anova.md
          - t-test: methods/t-test.md
          - mixed-model: methods/mixed-model.md
          - cluster-test: methods/cluster-test.md
          - describe: methods/describe.md
          - scorecard: methods/scorecard.md
          - best-variant: methods/best-variant.md
          - group-peak: methods/group-peak.md
          - peak-maps: methods/peak-maps.md
          - distatis: methods/distatis.md
          - channel-loadings: methods/channel-loadings.md
  - Evidence:
      - Validation: validation.md
      - The benchmark: benchmark.md
      - Benchmarks on trials: benchmark-trials.md
      - Speed: speed.md
      - Limits: limits.md
  - Development:
      - Writing a plugin: plugins.md
      - Checking a plugin: plugin-checks.md
      - Hooks and base classes: hooks.md
      - Architecture: architecture.md
      - Testing: testing.md
