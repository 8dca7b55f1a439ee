# `make docs` builds the manual into site/. Nothing in it is fetched from a network, at build time or in a browser.
site_name: lmm-pricer
strict: true
use_directory_urls: false  # so that site/index.html opens straight from the disk
hooks: [manual/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            show_labels: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}

nav:
  - Start:
      - index.md
      - Quotes to a hedged Bermudan: tutorial.md
      - A callable bond, end to end: callable-bond.md
  - How to:
      - Read your spreadsheets: files.md
      - Read trades in FpML: fpml.md
      - Fit a model: calibration.md
      - Fit a smile: smiles.md
      - Add jumps: jumps.md
      - Price a book: pricing.md
      - Price in several currencies: currencies.md
      - Solve for a coupon or strike: solving.md
      - Find the Greeks: greeks.md
      - Hedge a book: hedging.md
      - Find value at risk: scenarios.md
      - Explain profit and loss: explain.md
      - Find exposure and CVA: exposure.md
      - Export scenarios: paths.md
      - Report to a validator: report.md
  - Reference:
      - Products: products.md
      - Legs: legs.md
      - Bonds: bonds.md
      - Dates, indices and curves: conventions.md
      - Models: models.md
      - Every field: fields.md
      - Examples: examples/README.md
      - Releases and upgrading: releases.md
  - Ways to use it:
      - Python: python.md
      - Python reference: reference.md
      - Command line: command-line.md
      - Web page: page.md
      - HTTP requests: requests.md
      - Long requests: jobs.md
  - Mathematics:
      - The model: mathematics.md
      - Smile formulas: mathematics-smiles.md
      - Jumps: mathematics-jumps.md
      - Exchange rates: mathematics-currencies.md
      - Greeks and hedges: mathematics-risk.md
      - CVA and collateral: mathematics-exposure.md
      - bibliography.md
  - Running the service:
      - operations.md
      - Cluster: cluster.md
      - GPU: gpu.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
  - Changing it:
      - CONTRIBUTING.md
      - architecture.md
      - adding-a-product.md
