site_name: fenics_inverse
site_description: PDE inverse problems on FEniCSx
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
nav:
  - index.md
  - installing.md
  - models.md
  - time.md
  - noise.md
  - methods.md
  - materials.md
  - uncertainty.md
  - eit.md
  - ert.md
  - files.md
  - parallel.md
  - course.md
  - gallery.md
  - figures.md
  - benchmarks.md
  - data.md
  - architecture.md
  - reference.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            extensions: [scripts/document_options.py]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            merge_init_into_class: true
            show_bases: false
            heading_level: 3
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
