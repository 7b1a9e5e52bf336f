// A channel around a cylinder.  gmsh -2 cylinder.geo  writes cylinder.msh.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 3, 1};
Disk(2) = {1, 0.45, 0, 0.2};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("fluid") = {3};
Physical Curve("inlet") = Curve In BoundingBox{-0.1, -0.1, -1, 0.1, 1.1, 1};
Physical Curve("outlet") = Curve In BoundingBox{2.9, -0.1, -1, 3.1, 1.1, 1};
Physical Curve("cylinder") = Curve In BoundingBox{0.7, 0.1, -1, 1.3, 0.9, 1};
Mesh.MeshSizeMax = 0.2;
Mesh.MeshSizeFromCurvature = 20;
