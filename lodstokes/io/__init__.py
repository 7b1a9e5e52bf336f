"""Files and pictures: images, meshes, results and stored bases.

VTK has none of our elements, so we write discontinuous fields, in which the cells share no points.
This represents the polynomial part of the velocity exactly. Results are written to a hidden folder
and then renamed (``atomic.py``). A result's companion file never overwrites an unrelated file: if
``flow.h5`` holds something else, ``flow.xdmf`` uses ``flow.xdmf.h5`` (``overwriting.py``).
"""
