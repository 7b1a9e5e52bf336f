// The source of the plate_*.msh files: two squares, of which only the left one has a region of its
// own, with one side tagged twice and some not at all.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {2, 1, 0}; Point(5) = {1, 1, 0}; Point(6) = {0, 1, 0};
Point(7) = {5, 5, 0}; // Belongs to no cell.
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2}; // Clockwise.
Physical Curve("in let", 11) = {6};
Physical Curve("outlet", 12) = {3};
Physical Curve("ends", 13) = {3, 6};
Physical Curve("middle", 14) = {7};
Physical Surface("left", 21) = {1};
Physical Surface("all", 22) = {1, 2};
Physical Point("stray", 31) = {7};
Mesh.MeshSizeMin = 0.5; Mesh.MeshSizeMax = 0.5;
