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
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - method.md
      - schemes.md
  - Design:
      - spec.md
      - design.md
      - sampled.md
      - kalman.md
      - horizon.md
      - control.md
  - Test:
      - hil.md
      - campaigns.md
      - replay.md
      - logs.md
      - fmu.md
  - Deploy:
      - boards.md
      - generated-c.md
      - micropython.md
      - validity.md
      - ecu.md
      - application.md
      - profiling.md
  - Reference:
      - api.md
      - reference.md
      - formats.md
      - protocol.md
      - figures.md
      - architecture.md
      - licence.md
