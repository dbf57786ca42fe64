name: dprox-piecewise
display_name: dprox
categories: [Segmentation, IO]
contributions:
  commands:
    - id: dprox-piecewise.get_reader
      title: Open a dprox store
      python_name: dprox.napari.reader:get_reader
    - id: dprox-piecewise.panel
      title: Segment with dprox
      python_name: dprox.napari.panel:Panel
  readers:
    - command: dprox-piecewise.get_reader
      filename_patterns: ["*.zarr"]
      accepts_directories: true
  widgets:
    - command: dprox-piecewise.panel
      display_name: Segment
