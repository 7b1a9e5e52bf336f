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
thousand *kinds* of voxels, and a few hundred up to symmetry. At the accuracy "draft" the slopes are
no unknowns, and each voxel takes those of least energy. With ``surface="smooth"``, the normal
component's slopes must then be equal on opposite faces. The flow along a slit has that property,
and comes out exactly.

A microporous voxel adds its drag to the local problem, and its functions include boundary layers
whose width is about √k. Its drag acts only on the moments of a face, so a more permeable neighbour
is penalized for the rest of its velocity on that face. As k tends to zero, the whole velocity there
vanishes, as on a solid.
"""
