site_name: bayesrepair
theme: { name: readthedocs, highlightjs: false }
validation:
  anchors: warn
  omitted_files: warn
hooks: [docs/api_hook.py]
exclude_docs: "*.py"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            separate_signature: true
            show_root_full_path: false
            filters: ["!^_"]
            show_source: false
nav:
  - Find your question: index.md
  - Tutorial:
      - getting-started.md
      - analyse.md
      - other-tools.md
  - Guide:
      - data.md
      - fitting.md
      - processes.md
      - priors.md
      - history.md
      - model-checks.md
      - changing-rates.md
      - pooling.md
      - imperfect-repair.md
      - block-diagrams.md
      - forecasts.md
      - backtests.md
      - decisions.md
      - cost-and-downtime.md
      - studies.md
      - growth.md
      - classical.md
  - Reference:
      - glossary.md
      - reading.md
      - command-line.md
      - api.md
      - limits.md
      - validation.md
      - real-records.md
      - performance.md
      - architecture.md
