"""Readers of meshes: one for each family of formats, behind ``reader.read_mesh``.

meshio reads most formats, with these exceptions:

- It fails on Gmsh 4.1 files that are partly tagged or have parametric nodes, and keeps only one tag
  for each entity. So we read the sections with tags, names and nodes ourselves.
- It keeps one piece of a ``.vtu`` file and one part of an Abaqus file. So VTK reads ``.vtu``
  files, and we parse Abaqus files ourselves.
- It exits on a file that it cannot read, and some of its readers hang on one that is cut short.
  Both are turned into an ``InputError``.

DOLFINx reads ``a.xdmf`` only if its data are in ``a.h5``, so we parse the XML ourselves.
"""
