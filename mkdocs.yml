site_name: pwtd
site_description: Real-time TDDFT in planewaves, with long time steps in the parallel transport gauge
site_dir: build/site
strict: true
# A page's address is then its path, so the pictures in <img> tags are found as they are in Markdown.
use_directory_urls: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/sodium-cluster.md
      - tutorials/aluminium-optics.md
      - tutorials/gallium-arsenide.md
      - tutorials/nickel.md
  - How-to guides:
      - how-to/absorption.md
      - how-to/spectra.md
      - how-to/harmonics.md
      - how-to/focus.md
      - how-to/nonlinear.md
      - how-to/films.md
      - how-to/static-fields.md
      - how-to/ionisation.md
      - how-to/photoelectrons.md
      - how-to/circular-dichroism.md
      - how-to/initial-states.md
      - how-to/seeing.md
      - how-to/vibrations.md
      - how-to/dense-grids.md
      - how-to/trust.md
      - how-to/converge.md
      - how-to/scans.md
      - how-to/relax.md
      - how-to/populations.md
      - how-to/pump-probe.md
      - how-to/induced-field.md
      - how-to/stopping-power.md
      - how-to/metals.md
      - how-to/slabs.md
      - how-to/spin-orbit.md
      - how-to/frozen-potential.md
      - how-to/scissor.md
      - how-to/hybrids.md
      - how-to/meta-ggas.md
      - how-to/dft-u.md
      - how-to/python.md
      - how-to/restarts.md
      - how-to/cluster.md
  - Reference:
      - input.md
      - reference/output.md
      - reference/analysis.md
      - reference/api.md
      - reference/warnings.md
      - reference/pseudopotentials.md
      - reference/combinations.md
      - reference/other-codes.md
      - reference/validation.md
      - reference/performance.md
  - Theory:
      - theory/kohn-sham.md
      - theory/functionals.md
      - theory/parallel-transport.md
      - theory/reduced-basis.md
      - theory/response.md
      - theory/errors.md
      - theory/scaling.md
      - theory/model-studies.md
  - For developers:
      - architecture.md
