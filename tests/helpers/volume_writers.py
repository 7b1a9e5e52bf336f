"""One volume [z, y, x], saved in each format by that format's usual library.

Each writer takes a folder, the volume and its voxel size (x, y, z) in metres, and returns the path.
"""

import gzip
import tarfile
import zipfile
import zlib
from itertools import groupby

import h5py
import nibabel
import nrrd
import numpy as np
import scipy.io
import tifffile
from PIL import Image


def imagej(folder, volume, size):
    x, y, z = 1e6 * size
    metadata = {"axes": "ZYX", "spacing": z, "unit": "micron"}
    tifffile.imwrite(
        folder / "v.tif", volume, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata
    )
    return folder / "v.tif"


def ome(folder, volume, size):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 1e6 * size[0], "PhysicalSizeY": 1e6 * size[1]}
    metadata |= {"PhysicalSizeZ": 1e9 * size[2], "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(folder / "v.ome.tif", volume, metadata=metadata, compression="zlib")
    return folder / "v.ome.tif"


def _vtk_image(volume, size, on_cells):
    import pyvista

    image = pyvista.ImageData(dimensions=np.array(volume.shape[::-1]) + on_cells, spacing=size)
    (image.cell_data if on_cells else image.point_data)["rock"] = volume.ravel()
    return image


def vti(folder, volume, size):
    _vtk_image(volume, size, on_cells=True).save(folder / "v.vti")
    return folder / "v.vti"


def vtk(folder, volume, size):
    _vtk_image(volume, size, on_cells=False).save(folder / "v.vtk")
    return folder / "v.vtk"


def rectilinear(folder, volume, size):
    _vtk_image(volume, size, on_cells=True).cast_to_rectilinear_grid().save(folder / "v.vtk")
    return folder / "v.vtk"


def mhd(folder, volume, size, name="v.mhd"):
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    writer = vtkMetaImageWriter()
    writer.SetFileName(str(folder / name))
    writer.SetCompression(name.endswith("a"))
    writer.SetInputData(_vtk_image(volume, 1e3 * size, on_cells=False))
    writer.Write()
    return folder / name


def mha(folder, volume, size):
    return mhd(folder, volume, size, "v.mha")


def attached_nrrd(folder, volume, size):
    header = {
        "space dimension": 3,
        "space directions": np.diag(1e6 * size),
        "space units": ["um"] * 3,
    }
    nrrd.write(str(folder / "v.nrrd"), volume, header, index_order="C", compression_level=1)
    return folder / "v.nrrd"


def detached_nrrd(folder, volume, size):
    header = {"spacings": 1e3 * size, "units": ["mm"] * 3, "encoding": "raw"}
    nrrd.write(str(folder / "v.nhdr"), volume.T, header)
    return folder / "v.nhdr"


def nifti(folder, volume, size, order=(0, 1, 2)):
    affine = np.diag([*(1e6 * size), 1])[:, [*order, 3]]
    image = nibabel.Nifti1Image(volume.T.transpose(order), affine)
    image.header.set_xyzt_units("micron")
    nibabel.save(image, folder / "v.nii.gz")
    return folder / "v.nii.gz"


def sagittal_nifti(folder, volume, size):
    return nifti(folder, volume, size, order=(1, 2, 0))


def hdf5(folder, volume, size):
    with h5py.File(folder / "v.h5", "w") as file:
        file["scan/rock"], file["angles"] = volume, np.arange(9)
        file["scan/rock"].attrs["element_size_um"] = 1e6 * size[::-1]
    return folder / "v.h5"


def netcdf(folder, volume, size, version="NETCDF4"):
    import netCDF4

    with netCDF4.Dataset(folder / "v.nc", "w", format=version) as file:
        file.createDimension("time", None)
        for axis, count, edge in zip("xyz", volume.shape[::-1], size, strict=True):
            file.createDimension(axis, count)
            line = file.createVariable(axis, "f4", axis)
            line[:], line.units = 1e6 * edge * np.arange(count)[:: -1 if axis == "y" else 1], "µm"
        rock = file.createVariable("rock", "i1", ("time", "x", "y", "z"))
        rock[0] = volume.T[:, ::-1].view("i1")
        rock.setncattr("_Unsigned", "true")
    return folder / "v.nc"


def classic_netcdf(folder, volume, size):
    return netcdf(folder, volume, size, "NETCDF3_64BIT_OFFSET")


def amira(folder, volume, size, coding=""):
    """No library writes this format."""
    data = volume.tobytes()
    if coding == "HxZip":
        data = zlib.compress(data, 1)
    elif coding == "HxByteRLE":
        data = b"".join(map(_run_lengths, volume.reshape(-1, volume.shape[-1]).tolist()))
    counts = np.array(volume.shape[::-1])
    box = " ".join(f"5 {5 + 1e6 * length:g}" for length in size * (counts - 1))
    header = f"""# Avizo BINARY-LITTLE-ENDIAN 2.1

define Lattice {" ".join(map(str, counts))}

Parameters {{
    Units {{ Coordinates "µm" }}
    BoundingBox {box},
    CoordType "uniform"
}}

Lattice {{ byte Labels }} @1{coding and f"({coding},{len(data)})"}

# Data section follows
@1
"""
    (folder / "v.am").write_bytes(header.encode() + data + b"\n")
    return folder / "v.am"


def _run_lengths(row):
    """The first two values one by one, and the rest as runs."""
    parts = (row[start : start + 127] for start in range(2, len(row), 127))
    runs = [(len(list(same)), value) for part in parts for value, same in groupby(part)]
    return bytes([0x82, *row[:2], *np.ravel(runs).tolist()])


def zipped_amira(folder, volume, size):
    return amira(folder, volume, size, "HxZip")


def run_length_amira(folder, volume, size):
    return amira(folder, volume, size, "HxByteRLE")


def mhd_in_tar(folder, volume, size):
    mhd(folder, volume, size)
    with tarfile.open(folder / "v.tar.gz", "w:gz", compresslevel=1) as archive:
        for name in ("v.mhd", "v.raw"):
            archive.add(folder / name, f"../../scan/{name}")
    return folder / "v.tar.gz"


def npy(folder, volume, size):
    np.save(folder / "v.npy", volume)
    return folder / "v.npy"


def npz(folder, volume, size):
    np.savez_compressed(folder / "v.npz", rock=volume, size=size)
    return folder / "v.npz"


def mat(folder, volume, size):
    scipy.io.savemat(folder / "v.mat", {"rock": volume, "size": size, "by": ["me", "us"]})
    return folder / "v.mat"


def mat_73(folder, volume, size):
    with h5py.File(folder / "v.mat", "w", userblock_size=512) as file:
        file["rock"] = volume.T
        file["rock"].attrs["MATLAB_class"] = np.bytes_("uint8")
    with open(folder / "v.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return folder / "v.mat"


def named_raw(folder, volume, size):
    path = folder / "rock_{}x{}x{}_8bit.raw.gz".format(*volume.shape[::-1])
    path.write_bytes(gzip.compress(volume.tobytes(), 1))
    return path


def slices(folder, volume, size):
    (folder / "scan").mkdir()
    (folder / "scan" / "README.txt").write_text("1 2 3")
    (folder / "scan" / ".DS_Store").write_text("")
    for index, layer in enumerate(volume, start=5):
        Image.fromarray(layer).save(folder / "scan" / f"z{index}.png", compress_level=1)
    return folder / "scan"


def pattern(folder, volume, size):
    return slices(folder, volume, size) / "z*.png"


def slices_in_zip(folder, volume, size):
    with zipfile.ZipFile(folder / "v.zip", "w") as archive:
        for file in slices(folder, volume, size).iterdir():
            archive.write(file, f"my scan/{file.name}")
            archive.writestr(f"__MACOSX/my scan/._{file.name}", "")
    return folder / "v.zip"


def point_list(folder, volume, size):
    z, y, x = np.indices(volume.shape).reshape(3, -1)
    table = np.column_stack([volume.ravel(), np.column_stack([x, y, z]) * 1e6 * size])[::-1]
    header = "grey,x [um],y [um],z [um]"
    np.savetxt(folder / "v.csv", table, "%g", ",", header=header, comments="")
    return folder / "v.csv"


WITH_UNIT = [imagej, ome, attached_nrrd, detached_nrrd, nifti, sagittal_nifti, hdf5, netcdf]
WITH_UNIT += [classic_netcdf, amira, zipped_amira, run_length_amira, point_list]
WITH_USUAL_UNIT = [vti, vtk, rectilinear, mhd, mha, mhd_in_tar]
WITHOUT_SIZE = [npy, npz, mat, mat_73, named_raw, slices, pattern, slices_in_zip]
ALL = WITH_UNIT + WITH_USUAL_UNIT + WITHOUT_SIZE
