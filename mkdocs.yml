# `mkdocs serve` shows the manual, and `mkdocs build` writes it to build/site. Neither needs a
# network. The navigation is the README's table; see docs/site/hooks.py.
site_name: jaxsurvey
site_description: Survey estimates whose standard errors include the weighting and the imputation
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md, benchmarks]
extra_css: [docs/site/style.css]
not_in_nav: /examples/data/README.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

plugins:
  - search:
      separator: '[\s\-.,()=]+'

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
