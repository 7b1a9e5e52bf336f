"""The finite elements, and the UFL forms.

Each element has its velocity unknowns on the faces, and one pressure unknown in each cell:

    element            unknowns on a face in 2D, 3D    source
    quadratic, cube    5, 12                           local_problem.py
    MTW                3, 6                            Mardal, Tai and Winther (2002, 2006)
    CR                 2, 3                            Crouzeix and Raviart (1973)

The element for the voxels of an image is in ``voxel/``. The linear part of the pressure is no
unknown; ``flow/linear_pressure.py`` recovers it afterwards. Each form is integrated once on the
reference cell (``tables.py``), and the matrix of any other cell is a combination of these tables.
The tests compare it with what DOLFINx assembles from the UFL form.

CR's normal velocity is continuous only in the mean over a face. So a pressure gradient leaks into
the velocity, most of all on stretched cells, and a flow slips between the cells where the drag
dominates. CR also has no Korn inequality, and so cannot take the symmetric stress. With the other
elements, a flow that crosses cells of the aspect ratio r loses about 4·log₁₀ r digits to rounding.
"""
