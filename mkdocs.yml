# For Zensical: `make docs`.
site_name: duio
site_description: Distributed unknown input observers on microcontrollers
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder

theme:
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [host, codegen]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            docstring_section_style: list

nav:
  - Learn:
      - Overview: index.md
      - Tutorial: tutorial.md
      - method.md
      - schemes.md
  - How to:
      - hil.md
      - campaigns.md
      - replay.md
      - control.md
      - horizon.md
      - boards.md
      - ecu.md
      - application.md
      - micropython.md
      - fmu.md
      - profiling.md
  - Reference:
      - spec.md
      - logs.md
      - validity.md
      - generated-c.md
      - api.md
      - reference.md
      - formats.md
      - protocol.md
      - licence.md
  - Why:
      - pass.md
      - figures.md
      - design.md
      - sampled.md
      - kalman.md
      - architecture.md
