"""All computation and file formats. Nothing here imports Qt, VTK or pyqtgraph."""
