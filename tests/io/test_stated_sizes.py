"""Voxel sizes that files state in unusual ways, or twice. All truly have 2.5 µm."""

import netCDF4
import nibabel
import numpy as np
import pytest
import tifffile

import lodstokes as ls
from lodstokes.io.volumes.spacings import metres_in

IMAGE = (np.random.default_rng(0).uniform(size=(6, 8, 10)) < 0.3).astype("u1")
UM = '"um" "um" "um"'


def nrrd(lines, encoding="utf-8"):
    def write(folder):
        head = f"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 10 8 6\nencoding: raw\n{lines}\n\n"
        (folder / "v.nrrd").write_bytes(head.encode(encoding) + IMAGE.tobytes())

    return write


def imagej(resolution, tag_unit, unit="um", spacing=2.5):
    metadata = {"unit": unit, "spacing": spacing, "axes": "ZYX"}
    options = {"resolution": (resolution,) * 2, "resolutionunit": tag_unit, "metadata": metadata}
    return lambda folder: tifffile.imwrite(folder / "v.tif", IMAGE, imagej=True, **options)


def ome(folder, **tags):
    metadata = {"axes": "ZYX"} | {f"PhysicalSize{axis}": 2.5 for axis in "XYZ"}
    with tifffile.TiffWriter(folder / "v.ome.tif", ome=True) as file:
        if not tags:
            preview = {"axes": "YX", "PhysicalSizeX": 5, "PhysicalSizeY": 5}
            file.write(IMAGE[0, ::2, ::2], metadata=preview)
        file.write(IMAGE, metadata=metadata, **tags)


def nifti(in_affine, zoom):
    def write(folder):
        scan = nibabel.Nifti1Image(IMAGE.T, np.diag([in_affine] * 3 + [1]))
        scan.header.set_zooms((zoom,) * 3)
        scan.header.set_xyzt_units("micron")
        scan.to_filename(folder / "v.nii")

    return write


def packed(version, **attributes):
    def write(folder):
        with netCDF4.Dataset(folder / "v.nc", "w", format=version) as file:
            file.setncatts(attributes)
            for axis, count in zip("zyx", IMAGE.shape, strict=True):
                file.createDimension(axis, count)
                line = file.createVariable(axis, "i2", (axis,))
                line.scale_factor, line.add_offset, line.units = 0.5, 4, "um"
                line[:] = 2.5 * np.arange(count)
            file.createVariable("pores", "i1", tuple("zyx"))[:] = IMAGE

    return write


def metaimage(folder):
    head = "DimSize = 10 8 6\nElementType = MET_UCHAR\nDistanceUnits = um\n"
    head += "ElementSpacing = 2.5 2.5 2.5\nElementSize = 4 4 4\nElementDataFile = LOCAL\n"
    (folder / "v.mha").write_bytes(head.encode() + IMAGE.tobytes())


SURE = {
    "extent": nrrd(f"axis mins: 0 0 0\naxis maxs: 25 20 15\ncenters: cell cell cell\nunits: {UM}"),
    "nodes": nrrd(
        f"axis mins: 1 1 1\naxis maxs: 23.5 18.5 13.5\ncenterings: node node node\nunits: {UM}"
    ),
    "micro sign": nrrd('spacings: 2.5 2.5 2.5\nunits: "µm" "µm" "μm"'),
    "latin-1": nrrd('spacings: 2.5 2.5 2.5\nunits: "µm" "µm" "µm"', "latin-1"),
    "mixed units": nrrd(
        "space dimension: 3\nspace directions: (2.5,0,0) (0,2500,0) (0,0,0.0025)\n"
        'space units: "um" "nm" "mm"'
    ),
    "escaped": imagej(0.4, "NONE", "\\u00B5m"),
    "ångström": imagej(4e-5, "NONE", "\\u212B", 25000),
    "centimetres twice": imagej(4000, "CENTIMETER", "cm", 2.5e-4),
    "preview": ome,
    "packed": packed("NETCDF4"),
    "packed, classic": packed("NETCDF3_CLASSIC"),
}
DISAGREEING = {
    "tags in cm": imagej(4000, "CENTIMETER"),
    "tags falsely in inches": imagej(0.4, "INCH"),
    "OME and tags": lambda folder: ome(folder, resolution=(2000, 2000), resolutionunit=3),
    "identity": nifti(1, 2.5),
    "pixdim unset": nifti(2.5, 1),
    "spacings and extent": nrrd(
        f"spacings: 2.5 2.5 2.5\naxis mins: 0 0 0\naxis maxs: 1 1 1\nunits: {UM}"
    ),
    "coordinates and attribute": packed("NETCDF4", element_size_um=[4.0, 4, 4]),
    "spacing and size": metaimage,
}


@pytest.mark.filterwarnings("ignore:.*thumbnail")
@pytest.mark.parametrize("name", SURE | DISAGREEING)
def test_the_size_is_right_and_a_disagreement_is_a_warning(tmp_path, name):
    (SURE | DISAGREEING)[name](tmp_path)
    image = ls.read_raster(next(tmp_path.iterdir()))
    assert image.voxel_size == pytest.approx((2.5e-6,) * 3, rel=1e-5)
    assert bool(image.spacing.doubt) == (name in DISAGREEING)
    if name in DISAGREEING:
        with pytest.warns(ls.InputWarning, match=r"The file has 2.5e-06 .* but .*--voxel-size"):
            ls.permeability(image, solid=1, voxel_size=None, axes="x", accuracy="draft")


def test_units_alone_are_no_size(tmp_path):
    nrrd(f"units: {UM}")(tmp_path)
    assert ls.read_raster(tmp_path / "v.nrrd").voxel_size is None


def test_slices_that_state_different_sizes(tmp_path):
    for index, layer in enumerate(IMAGE):
        dots = 4000 if index < 4 else 2000
        tifffile.imwrite(
            tmp_path / f"z{index}.tif", layer, resolution=(dots,) * 2, resolutionunit=3
        )
    assert "5e-06 × 5e-06 m in z4.tif" in ls.read_raster(tmp_path).spacing.doubt


@pytest.mark.parametrize(
    ("size", "spellings"),
    [
        (1e-6, r"\u00B5m \\u00b5m \u03BCm \xb5m &#181;m &micro;m Âµm Î¼m $\mu$m µ Micro-Metres"),
        (1e-10, r"Å \u212B \u00C5 Ã… Angstroms ångström"),
        (1e-12, "pm picometer"),
        (0.0254, "in inches"),
        (None, "ms µs pixels a.u. A"),
    ],
)
def test_spellings_of_units(size, spellings):
    assert {metres_in(spelling) for spelling in spellings.split()} == {size}
