site_name: agreement_mixed
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Shared keywords join a signature and its docstring at import.
            force_inspection: true
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - start.md
  - The whole analysis: [analyze.md, command-line.md, files.md, plots.md]
  - Models:
      - coefficients.md
      - intervals.md
      - checks.md
      - formulas.md
      - designs.md
      - conditions.md
      - magnitude.md
      - random-observers.md
      - binary.md
      - grades-and-counts.md
  - Classical methods:
      - limits-of-agreement.md
      - comparison-lines.md
      - icc.md
      - kappa.md
      - precision.md
  - Around a study: [planning.md, simulation.md, saving.md, statsmodels.md, from-r-and-sas.md]
  - Definitions: [methods.md, linear-model.md, limits.md]
  - Validation:
      - validation/index.md
      - validation/intervals.md
      - validation/analyze.md
      - validation/files.md
      - validation/linear-model.md
      - validation/designs.md
      - validation/checks.md
      - validation/magnitude.md
      - validation/grades-and-counts.md
      - validation/classical.md
      - validation/kappa.md
      - validation/planning.md
  - Performance:
      - performance/index.md
      - performance/linear-model.md
      - performance/grades-and-counts.md
      - performance/magnitude.md
      - performance/classical.md
      - performance/kappa.md
      - performance/files.md
      - performance/analyze.md
  - Reference:
      - reference/main.md
      - reference/plan.md
      - reference/simulate.md
      - reference/datasets.md
      - reference/extend.md
  - For contributors: [architecture.md, extending.md]
