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
  - index.md
  - getting-started.md
  - analyse.md
  - Data: [data.md, reading.md]
  - Models:
      - processes.md
      - priors.md
      - history.md
      - fitting.md
      - piecewise.md
      - rate-shapes.md
      - drift.md
      - pooling.md
      - covariates.md
      - calendar.md
      - imperfect-repair.md
      - block-diagrams.md
      - model-checks.md
  - Classical methods: [maximum-likelihood.md, classical-toolbox.md]
  - Answers: [forecasts.md, outlook.md, backtests.md, decisions.md, failure-modes.md, cost-and-downtime.md, five-methods.md, sensitivity.md, studies.md, reports.md]
  - Tests: [growth.md, demonstration-tests.md]
  - Reference:
      - command-line.md
      - api.md
      - glossary.md
      - other-tools.md
      - limits.md
      - validation.md
      - performance.md
      - architecture.md
