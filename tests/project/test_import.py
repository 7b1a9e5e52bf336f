"""What importing the package loads, and what it says where DOLFINx is unfit."""

import sys
from pathlib import Path

import pytest

from tests.helpers.paths import ROOT
from tests.helpers.processes import python


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("sys.modules['dolfinx'] = None", "make install"),
        ("import dolfinx; dolfinx.__version__ = '0.5.2'", "found 0.5.2"),
        ("from petsc4py import PETSc; PETSc.ScalarType = complex", "dolfinx-real-mode"),
    ],
)
def test_import_says_what_to_do(fault, remedy):
    result = python("-c", f"import sys; from mpi4py import MPI; {fault}; import lodstokes")
    assert remedy in result.stderr.splitlines()[-1]


@pytest.mark.skipif(Path(sys.prefix) != ROOT / ".venv", reason="needs what make install builds")
def test_dolfinx_may_be_imported_first():
    result = python("-c", "import dolfinx, lodstokes")
    assert result.returncode == 0, result.stderr


def test_heavy_libraries_load_on_first_use():
    heavy = {"pyvista", "vtkmodules", "matplotlib", "h5py", "meshio", "tifffile", "PIL"}
    heavy |= {"pydicom", "mrcfile"}
    heavy |= {"nibabel", "nrrd"}
    result = python("-c", f"import sys, lodstokes.cli.main; print({heavy} & set(sys.modules))")
    assert result.stdout.strip() == "set()"
