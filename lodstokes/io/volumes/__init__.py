"""Readers of images and volumes: one for each format, behind the table in ``formats.py``.

**Sizes are checked first.** Data must have exactly the size that their header states, unless the
format marks the end of its values. VTK and tifffile only print or log that data are missing, and
users can switch that off, so their checks are not enough.

**Some formats bypass their usual library.** VTK's reader of MetaImage aborts on 64-bit integers, so
we read that format ourselves. Pillow inverts white-is-zero TIFFs, so all TIFFs go through tifffile.
pynrrd drops the µ of µm from a header, so we decode the header for it.

**Axes.** Named axes are sorted, and the orientation tags of TIFF and EXIF are applied. Axes that a
direction matrix swaps are swapped back. A mirrored or tilted grid is not turned, which matters only
to the entries of a tensor off its diagonal.

**A voxel size that is stated twice.** If the two disagree, a warning gives both, and the first of
these is taken:

    TIFF           OME's description; the resolution tags
    ImageJ         the unit that is nearer to the distance of the slices, or else to 1 µm
    NIfTI          pixdim, unless it is all 1; the affine map
    NRRD           space directions; spacings; axis mins and maxs
    MetaImage      ElementSpacing; ElementSize
    HDF5, NetCDF   coordinates with a unit, times their scale_factor; attributes
    DICOM          the slices' positions; SpacingBetweenSlices
    slices         the first slice; the others
"""
