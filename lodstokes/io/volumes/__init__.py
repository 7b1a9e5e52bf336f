"""Readers of images and volumes: one for each format, behind the table in ``formats.py``.

**Sizes are checked first.** Data must have exactly the size that their header states, unless the
format marks the end of its values. VTK and tifffile only print or log that data are missing, and
users can switch that off, so their checks are not enough.

**Some formats bypass their usual library.** VTK's reader of MetaImage aborts on 64-bit integers, so
we read that format ourselves. Pillow inverts white-is-zero TIFFs, so all TIFFs go through tifffile.
pynrrd drops the µ of µm from a header, so we decode the header for it.

**Axes.** If a file names its axes, the array is transposed to [z, y, x]. The orientation tags of
TIFF and EXIF are applied. Axes that a direction matrix swaps are swapped back. A mirrored or tilted
grid is kept as stored. That affects only the entries off the diagonal of the permeability tensor.

**A voxel size that is stated twice.** If the two disagree, a warning gives both. Each row lists a
format's sources in their order of precedence:

    TIFF           OME's description; the resolution tags
    NIfTI          pixdim, unless it is all 1; the affine map
    NRRD           space directions; spacings; axis mins and maxs
    MetaImage      ElementSpacing; ElementSize
    HDF5, NetCDF   coordinates with a unit, times their scale_factor; attributes
    DICOM          the slices' positions; SpacingBetweenSlices
    slices         the first file of the folder; the later files

If ImageJ's description and the TIFF tags give different units, we take the one that brings the
pixel size closer to the distance of the slices, or without such a distance closer to 1 µm.

**To add a format,** copy ``mrc.py``, and list the new reader in ``formats.py``. A reader takes a
path and a ``Request``, and returns a ``Volume``; ``content.py`` defines both, and has helpers for
sizes and axes. Archives and the library's exceptions are handled by the caller. Map a large array
with ``support/slabs.py``, or else call ``require_whole`` before loading it. Open any second file
inside ``with reading(file):``, so that no output can overwrite it.
"""
