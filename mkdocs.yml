site_name: calendar-env
site_description: Pricing and assortment with limited stock
use_directory_urls: false  # so that the site opens from a folder too
theme:
  font: false  # nothing is fetched
  features: [navigation.sections, content.code.copy]
extra:
  polyfills: [iframe-worker.js]  # in place of the copy that the offline plugin would fetch
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - scripts.manual_markup
  - tables
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["scripts/manual_signatures.py"]
            heading_level: 2
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            line_length: 70
            members_order: source
            show_if_no_docstring: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - index.md
  - Tutorials:
      - tutorials/benchmark.md
      - tutorials/train.md
      - tutorials/plan.md
      - tutorials/teach.md
      - tutorials/compete.md
  - The mathematics:
      - model.md
      - policies.md
      - estimates.md
  - Topics:
      - environment.md
      - instances.md
      - rules.md
      - networks.md
      - memory.md
      - sellers.md
      - benchmarking.md
      - rl.md
      - fitting.md
      - planning.md
      - teaching.md
  - Figures:
      - results.md
      - results-paper.md
      - results-airline.md
      - results-rl.md
      - results-fitting.md
      - performance.md
  - Reference:
      - reference/index.md
      - reference/commands.md
      - reference/instances.md
      - reference/demand.md
      - reference/rules.md
      - reference/environments.md
      - reference/evaluation.md
      - reference/policies.md
      - reference/algorithms.md
      - reference/baselines.md
      - reference/training.md
      - reference/benchmarks.md
      - reference/planning.md
      - reference/sellers.md
  - Look up:
      - glossary.md
      - sources.md
      - limits.md
      - architecture.md
