site_name: streamcv
site_dir: build/site
# So that the site also opens from a folder, with no server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

nav:
  - README.md
  - Tutorials:
      - tutorials/pymc.md
      - tutorials/gibbs.md
      - tutorials/chains.md
      - tutorials/stan.md
  - How to:
      - how-to/finished.md
      - how-to/stopping.md
      - how-to/pymc.md
      - how-to/nutpie.md
      - how-to/cmdstan.md
      - how-to/numpyro.md
      - how-to/blackjax.md
      - how-to/emcee.md
      - how-to/gibbs.md
      - how-to/attaching.md
      - how-to/gradients.md
      - how-to/controls.md
      - how-to/tables.md
      - how-to/logs.md
      - how-to/web.md
      - how-to/long-runs.md
      - how-to/clusters.md
      - how-to/security.md
  - Explanation:
      - explanation/why.md
      - explanation/methods.md
      - explanation/learned.md
      - explanation/collapsed-score.md
      - explanation/error-bars.md
      - explanation/assumptions.md
      - explanation/paper.md
      - figures.md
      - architecture.md
  - Reference:
      - api.md
      - command-line.md
      - statistics.md
      - warnings.md
      - protocol.md
      - glossary.md
