"""The voxel element: moments on the faces of a voxel, and the flow of least energy inside it.

Lengths are in units of the voxel's shortest edge, and the viscosity is 1. Face 2a of a voxel is
the lower one across axis a, and face 2a + 1 the upper one.

The *accuracy* chooses the moments of a face:

    accuracy   moments                               in 2D, 3D   k of a stack of boxes
    draft      the mean of each component            2, 3        5 to 12 % too high
    standard   and the normal component's slopes     3, 5        1.5 to 4 %
    high       and all other slopes                  4, 9        0.5 to 1.5 %

The flow in a voxel is a polynomial of degree 4 in each direction. It vanishes on the solid faces
and on the edges that touch solid. With ``surface="smooth"``, it may slip on faces next to a step of
the voxels' staircase. A voxel's matrices depend only on the solid nearby, so a scan has a few
thousand *kinds* of voxels, and a few hundred up to symmetry. Draft has no unknowns for slopes. For
a smooth surface, its local problem makes the normal component's slopes equal on opposite faces, so
that it is exact for a slit of any width.

A microporous voxel adds its drag to the local problem, and has boundary layers of width √k in place
of polynomials. Its neighbour gets a penalty on the part of the face's velocity that the moments
miss, so that a phase whose k tends to zero becomes a solid.
"""
