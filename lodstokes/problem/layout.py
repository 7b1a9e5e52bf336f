"""Where the unknowns stand in a *trace*: the velocity on one coarse face.

A trace lists the element's moments on each of the face's fine faces, in the coarse face's frame.
It splits into its d means, and *fluctuations*: the rest of the fine faces' means, and then their
higher moments.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..elements.element import Element
from ..mesh import refinement
from ..mesh.coarse import Tessellation
from ..support.arrays import Array


@dataclass(frozen=True)
class TraceLayout:
    """The order of a trace's entries, for an element on faces refined ``refinements`` times."""

    element: Element
    refinements: int

    @property
    def fine_faces(self) -> int:
        """The number of fine faces on a coarse one."""
        return int(2 ** ((self.element.dim - 1) * self.refinements))

    @property
    def width(self) -> int:
        """The length of a trace."""
        return self.fine_faces * self.element.per_face

    @cached_property
    def components(self) -> Array:
        """For each entry, the component of the face's frame that it goes with.

        A boundary condition that fixes a component fixes all of these entries.
        """
        return np.tile(self.element.components, self.fine_faces)

    @property
    def is_normal(self) -> Array:
        """Which entries change their sign with the normal."""
        return np.tile(self.element.is_normal, self.fine_faces)

    @property
    def fluxes(self) -> slice:
        """The entries that are means of the normal component."""
        return self.element.fluxes

    def by_fine_face(self, traces: Array) -> Array:
        """A view of traces (..., width) as (..., fine faces, m)."""
        return traces.reshape(*traces.shape[:-1], self.fine_faces, self.element.per_face)

    def means(self, traces: Array) -> Array:
        """The means over the coarse face, (..., d)."""
        return self.by_fine_face(traces)[..., : self.element.dim].mean(axis=-2)

    @cached_property
    def constants(self) -> Array:
        """The traces of the frame's unit vectors, (width, d)."""
        return np.tile(np.eye(self.element.per_face, self.element.dim), (self.fine_faces, 1))

    @cached_property
    def fluctuations(self) -> Array:
        """An orthonormal basis of the traces of mean zero, (width, width - d)."""
        means, higher = np.hsplit(np.eye(self.element.per_face), [self.element.dim])
        # Helmert's rows are an orthonormal basis of the vectors whose entries sum to zero.
        differences = scipy.linalg.helmert(self.fine_faces).T
        return np.hstack([np.kron(differences, means), np.kron(np.eye(self.fine_faces), higher)])

    @cached_property
    def fluctuation_components(self) -> Array:
        """For each fluctuation, the component of the face's frame that it goes with."""
        return self.components[np.abs(self.fluctuations).argmax(axis=0)]

    @cached_property
    def fine_corners(self) -> Array:
        """The corners of the fine faces in the coarse one's coordinates, (fine faces, d, d)."""
        face_type = self.element.cell_type.face_type
        return refinement.fine_cells(face_type, self.refinements) / 2**self.refinements

    @property
    def fine_centres(self) -> Array:
        """The centres of the fine faces in the same coordinates, (fine faces, d)."""
        return self.element.cell_type.face_type.centre @ self.fine_corners

    def fields(self, tessellation: Tessellation, faces: Array) -> Array:
        """The fields of all moments on some coarse faces, (faces, fine faces, m, weights, d)."""
        fine_corners = self.fine_corners @ tessellation.face_corners[faces, None]
        return self.element.fields(tessellation.frames[faces, None], fine_corners)

    def hats(self, tessellation: Tessellation, faces: Array) -> Array:
        """The traces of each vertex's hat function in each direction, (faces, width, hats·d)."""
        face_type = self.element.cell_type.face_type
        points, to_means = self.element.face_quadrature(face_type.dim)
        weighted = to_means @ face_type.hats(points @ self.fine_corners)
        traces = weighted.mT[:, None] @ self.fields(tessellation, faces)
        return traces.reshape(len(faces), self.width, len(face_type.vertices) * self.element.dim)
