"""A volume of any integer type in each way that its format's usual library can store it.

Each writer takes a folder and the volume [z, y, x], and returns the path to read and the file that
holds the values.
"""

from functools import partial
from typing import NamedTuple

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import scipy.io
import tifffile
from PIL import Image

INTEGERS = ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8")


def by_itk(name, data, compressed, folder, volume):
    import SimpleITK

    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(volume), str(folder / name), compressed)
    return folder / name, folder / data


def by_nrrd(encoding, folder, volume):
    nrrd.write(str(folder / "v.nrrd"), volume, {"encoding": encoding}, index_order="C")
    return (folder / "v.nrrd",) * 2


def by_nibabel(name, data, folder, volume):
    kind = nibabel.Nifti1Pair if name.endswith("hdr") else nibabel.Nifti1Image
    kind(volume.T, np.eye(4), dtype=volume.dtype).to_filename(folder / name)
    return folder / name, folder / data


def by_vtk(suffix, settings, folder, volume):
    import pyvista
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    image = pyvista.ImageData(dimensions=volume.shape[::-1])
    image["rock"] = volume.ravel()
    writer = vtkDataSetWriter() if suffix == "vtk" else vtkXMLImageDataWriter()
    for setting in settings.split():
        getattr(writer, setting)()
    writer.SetInputData(image)
    writer.SetFileName(str(folder / f"v.{suffix}"))
    writer.Write()
    return (folder / f"v.{suffix}",) * 2


def by_netcdf(version, folder, volume):
    import netCDF4

    with netCDF4.Dataset(folder / "v.nc", "w", format=version) as file:
        for axis, count in zip("zyx", volume.shape, strict=True):
            file.createDimension(axis, count)
        file.createVariable("rock", volume.dtype, tuple("zyx"))[:] = volume
    return (folder / "v.nc",) * 2


def dicom_dataset(pixels, **attributes):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def _dicom(path, volume):
    dicom_dataset(volume).save_as(path, enforce_file_format=True)


def _hdf5(path, volume):
    with h5py.File(path, "w") as file:
        file["rock"] = volume


def _amira(is_text, path, volume):
    """No library writes this format."""
    name = {"i1": "sbyte", "u1": "byte", "i2": "short", "u2": "ushort", "i4": "int", "u4": "uint"}
    name |= {"i8": "int64", "u8": "uint64"}
    header = f"# AmiraMesh {'3D ASCII' if is_text else 'BINARY-LITTLE-ENDIAN'} 2.1\n"
    header += "define Lattice {} {} {}\n".format(*volume.shape[::-1])
    header += f"Lattice {{ {name[volume.dtype.str[1:]]} Labels }} @1\n\n@1\n"
    data = " ".join(map(str, volume.ravel().tolist())).encode() if is_text else volume.tobytes()
    path.write_bytes(header.encode() + data + b"\n")


def _picture(path, volume):
    Image.fromarray(volume.reshape(-1, volume.shape[-1])).save(path)


def to_one_file(name, save, folder, volume):
    save(folder / name, volume)
    return (folder / name,) * 2


class Writer(NamedTuple):
    """A writer, with the types that its format has.

    ``sizes`` is the text in the file that gives the sizes 7, 6 and 5, if there is one. With
    ``is_bare``, the values end the file, and nothing but the header says how many they are.
    """

    write: object
    types: tuple = INTEGERS
    sizes: bytes = b""
    is_bare: bool = False


def _one(name, save, *rest, **options):
    return Writer(partial(to_one_file, name, save), *rest, **options)


_LISTED, _EXTENT = {"sizes": b"7 6 5"}, {"sizes": b"0 6 0 5 0 4"}
_BARE = _LISTED | {"is_bare": True}
_tiff = partial(tifffile.imwrite, photometric="minisblack")
_PLAIN = "SetCompressorTypeToNone"
WRITERS = {
    "mha": Writer(partial(by_itk, "v.mha", "v.mha", False), **_BARE),
    "mhd": Writer(partial(by_itk, "v.mhd", "v.raw", False), **_BARE),
    "compressed mha": Writer(partial(by_itk, "v.mha", "v.mha", True), **_BARE),
    "compressed mhd": Writer(partial(by_itk, "v.mhd", "v.zraw", True), **_BARE),
    "nhdr": Writer(partial(by_itk, "v.nhdr", "v.raw", False), **_BARE),
    "nrrd": Writer(partial(by_nrrd, "raw"), **_BARE),
    "compressed nrrd": Writer(partial(by_nrrd, "gzip"), **_LISTED),
    "text nrrd": Writer(partial(by_nrrd, "text"), INTEGERS[:6], **_LISTED),  # It rounds wider ones.
    "nii": Writer(partial(by_nibabel, "v.nii", "v.nii"), sizes=b"\7\0\6\0\5\0", is_bare=True),
    "nii.gz": Writer(partial(by_nibabel, "v.nii.gz", "v.nii.gz")),
    "hdr": Writer(partial(by_nibabel, "v.hdr", "v.img"), sizes=b"\7\0\6\0\5\0", is_bare=True),
    "vtk": Writer(partial(by_vtk, "vtk", "SetFileTypeToBinary"), **_BARE),
    "text vtk": Writer(partial(by_vtk, "vtk", "SetFileTypeToASCII"), **_LISTED),
    "vti": Writer(partial(by_vtk, "vti", ""), **_EXTENT),
    "raw vti": Writer(partial(by_vtk, "vti", f"EncodeAppendedDataOff {_PLAIN}"), **_EXTENT),
    "inline vti": Writer(partial(by_vtk, "vti", f"SetDataModeToBinary {_PLAIN}"), **_EXTENT),
    "text vti": Writer(partial(by_vtk, "vti", "SetDataModeToAscii"), **_EXTENT),
    "netcdf 3": Writer(partial(by_netcdf, "NETCDF3_CLASSIC"), ("i1", "i2", "i4")),
    "netcdf 4": Writer(partial(by_netcdf, "NETCDF4")),
    "hdf5": _one("v.h5", _hdf5),
    "npy": _one("v.npy", np.save, sizes=b"5, 6, 7", is_bare=True),
    "npz": _one("v.npz", np.savez),
    "mat": _one("v.mat", lambda path, volume: scipy.io.savemat(path, {"rock": volume})),
    "tiff": _one("v.tif", _tiff, sizes=b"\0\1\4\0\1\0\0\0\7"),
    "compressed tiff": _one("v.tif", partial(_tiff, compression="zlib")),
    "mrc": _one("v.mrc", mrcfile.write, INTEGERS[:4], b"\7\0\0\0\6\0\0\0\5", is_bare=True),
    "dicom": _one("v.dcm", _dicom, INTEGERS[:4], b"\x11\0US\2\0\7"),
    "amira": _one("v.am", partial(_amira, False), **_BARE),
    "text amira": _one("v.am", partial(_amira, True), **_LISTED),
    "png": _one("v.png", _picture, ("u1", "u2")),
    "bmp": _one("v.bmp", _picture, ("u1",)),
    "pgm": _one("v.pgm", _picture, ("u1", "u2"), b"7 30", is_bare=True),
}
