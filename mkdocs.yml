site_name: sstnet
site_description: Networks of direct dependence in sea surface temperature
strict: true
use_directory_urls: false
exclude_docs: "*.py*"
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, figures, sstnet]

theme:
  name: material
  font: false # so that a page makes no request
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]
extra_javascript: [search.js]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search: # an option such as --workers is one word: see search.js
      separator: '[\s,;:=()\[\]"/]+|\b-|\.(?!\w)|&\w+;'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - gallery.md
  - Questions:
      - Reproduce the paper: reproduction.md
      - Find teleconnections: teleconnections.md
      - Map what follows an El Niño: events.md
      - Find when a network changes: tutorial.md
      - Test other years: comparing.md
      - Pool members and evaluate models: ensembles.md
      - Use your own region: own-region.md
      - Work in a notebook: notebook.md
      - Choose a variant: variants.md
  - Data:
      - Downloading: downloading.md
      - own-data.md
      - tables.md
      - regions.md
      - drivers.md
  - Look up:
      - commands.md
      - study-file.md
      - outputs.md
      - figures.md
      - api.md
      - reference.md
      - CHANGELOG.md
  - Evidence:
      - method.md
      - method-seasonal.md
      - method-lagged.md
      - method-functional.md
      - validation.md
      - performance.md
  - Develop:
      - CONTRIBUTING.md
      - architecture.md
      - data/README.md
      - data/natural_earth/README.md
