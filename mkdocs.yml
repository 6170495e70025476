site_name: rigbus
site_dir: build/manual
strict: true
hooks: [docs/_build/hooks.py]
theme: {name: readthedocs, highlightjs: false}
plugins: []
use_directory_urls: false
validation: {omitted_files: info, anchors: warn, unrecognized_links: warn}
nav:
  - README.md
  - Start here:
      - docs/tutorial.md
      - docs/first-day.md
      - docs/windows.md
      - docs/conductor.md
      - docs/stimcontrol.md
      - docs/symphony.md
      - docs/unconfirmed.md
  - Making experiments:
      - docs/stimuli.md
      - docs/protocols.md
      - docs/g4p.md
      - docs/trees.md
      - docs/python-protocols.md
      - docs/patterns.md
  - Running them:
      - docs/running.md
      - docs/console.md
      - docs/timing.md
      - docs/stopping.md
      - docs/failure.md
  - Hardware:
      - docs/rigs.md
      - docs/arenas.md
      - docs/g6.md
      - docs/daq.md
      - docs/devices.md
      - docs/plugins.md
      - docs/hosts.md
      - docs/probe.md
      - docs/simulators.md
  - Data:
      - docs/recordings.md
      - docs/data.md
      - docs/groups.md
      - docs/sync.md
      - docs/g4-analysis.md
  - Reference:
      - docs/reference.md
      - docs/python.md
      - docs/performance.md
      - docs/chaos.md
      - docs/architecture.md
      - CONTRIBUTING.md
