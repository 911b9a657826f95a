"""All computation and file formats. Nothing here imports Qt, VTK or pyqtgraph."""

from .kernel_cache import use_kernel_cache

use_kernel_cache()
