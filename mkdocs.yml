site_name: fenics_inverse
site_description: PDE inverse problems on FEniCSx
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
use_directory_urls: false
nav:
  - index.md
  - installing.md
  - gallery.md
  - Guide:
      - porting.md
      - models.md
      - time.md
      - modes.md
      - shapes.md
      - noise.md
      - methods.md
      - materials.md
      - uncertainty.md
      - discretisation.md
      - eit.md
      - ert.md
      - optics.md
      - files.md
      - parallel.md
  - Cookbook:
      - cookbook/index.md
      - cookbook/ice_flow.md
      - cookbook/hyperelasticity.md
      - cookbook/plasticity.md
      - cookbook/dg_transport.md
      - cookbook/tensor.md
      - cookbook/joint_penalty.md
      - cookbook/si_units.md
      - cookbook/bounds.md
      - cookbook/missing_data.md
      - cookbook/stalled.md
  - Course:
      - course/index.md
      - course/01_ill_posedness.md
      - course/02_regularisation.md
      - course/03_krylov.md
      - course/04_edges.md
      - course/05_adjoint.md
      - course/06_your_own_model.md
      - course/07_measured_eit.md
      - course/08_two_parameters.md
      - course/09_time.md
      - course/10_bayes.md
      - course/11_shapes.md
      - course/12_model_error.md
  - Reference:
      - reference.md
      - figures.md
      - benchmarks.md
      - data.md
      - architecture.md
not_in_nav: course/solutions/
hooks:
  - scripts/manual/notebooks.py
  - scripts/manual/typesetting.py
extra_css:
  - style/code.css
  - style/manual.css
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - tables
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            extensions: [scripts/manual/docstrings.py]
            inherited_members: true
            separate_signature: true
            line_length: 90
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            merge_init_into_class: true
            show_bases: false
            heading_level: 3
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
