site_name: dprox
site_description: The piecewise structure under the noise, with no parameter to tune
use_directory_urls: false  # the site opens from a folder, with no server
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here:
      - Contents: index.md
      - Tutorial: tutorial.md
  - Guides:
      - Slopes: slopes.md
      - Steps and states: steps.md
      - Slips and drops: drops.md
      - Rates from many traces: rates.md
      - Denoising: denoising.md
      - Phases and objects: phases.md
      - Tomograms: tomograms.md
      - Tracks: tracks.md
      - Conditions and settings: campaigns.md
      - xarray, pandas and dask: analysis.md
      - Viewing and correcting: napari.md
      - Clusters: cluster.md
      - Reports and exports: results.md
  - Reference:
      - Commands: commands.md
      - Python: api.md
      - Conventions: reference.md
      - Input files: inputs.md
      - The result store: store.md
  - Methods and measurements:
      - Noise in signals: signals.md
      - Signal solvers: signal-solvers.md
      - Finding changes: changes.md
      - Noise in images: images.md
      - Tone and motion: tones.md
      - Textures: textures.md
      - Objects, volumes and tiles: volumes.md
      - The paper: paper.md
      - Speed: performance.md
      - Architecture: architecture.md
