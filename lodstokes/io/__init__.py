"""Files and pictures: images, meshes, results and stored bases.

VTK has none of our elements. So each cell of a result file gets points of its own, which represents
the polynomial part of the velocity exactly. Results are written to a hidden folder and then renamed
(``atomic.py``). The file that accompanies a result never replaces a foreign one: if ``flow.h5``
holds something else, ``flow.xdmf`` uses ``flow.xdmf.h5`` (``overwriting.py``).
"""
