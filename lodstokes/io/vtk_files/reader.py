"""Reading a file with VTK, which only reports what it misses, and goes on."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..text import uncoloured
from .legacy import check_legacy
from .xml import check_xml

_MOST_PRINTED = 2**16  # Bytes.


def read_dataset(path: Path, xml_type: str | None) -> Any:
    """The data set of a legacy file, or of an XML file of a type such as ``"ImageData"``."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    if xml_type is None:
        check_legacy(path)
        reader = vtkIOLegacy.vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllFieldsOn()
    else:
        check_xml(path, xml_type)
        reader = getattr(vtkIOXML, f"vtkXML{xml_type}Reader")()
    reader.SetFileName(str(path))
    with raising_messages():
        reader.Update()
    return reader.GetOutput()


@contextmanager
def raising_messages() -> Iterator[None]:
    """Raise what VTK reports in the block, also where the user has switched its reports off."""
    from vtkmodules.vtkCommonCore import vtkObject, vtkOutputWindow, vtkStringOutputWindow

    users_window = vtkOutputWindow.GetInstance()
    users_choice = vtkObject.GetGlobalWarningDisplay()
    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    vtkObject.GlobalWarningDisplayOn()
    try:
        with _held_back() as printed:
            yield
    finally:
        vtkOutputWindow.SetInstance(users_window)
        vtkObject.SetGlobalWarningDisplay(users_choice)
    # A report's first line only says where in VTK's source it comes from.
    reported = re.sub(r"(?m)^.* In .*, line \d+$", "", window.GetOutput() or "")
    lines = [line for line in (*reported.splitlines(), *printed) if line.strip()]
    if lines:
        raise ValueError(re.sub(r"^(.*\| )?(vtk\w+ \(0x\w+\): )?", "", lines[0]))


@contextmanager
def _held_back() -> Iterator[list[str]]:
    """A list that gets the lines which the block writes to the standard error of C."""
    lines: list[str] = []
    sys.stderr.flush()
    with tempfile.TemporaryFile() as capture:
        original = os.dup(2)
        os.dup2(capture.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(original, 2)
            os.close(original)
        capture.seek(0)
        printed = capture.read(_MOST_PRINTED).decode(errors="replace")
    lines += uncoloured(printed).splitlines()
