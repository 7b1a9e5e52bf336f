// The source of the channel_*.msh files: a channel between walls at y = 0 and y = 1, whose ends are
// slanted copies of each other. Each file's name has the version and the options that it was saved
// with, such as gmsh -2 -order 2 -save_parametric -setnumber quads 1.
DefineConstant[quads = 0, depth = 0];
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2.3, 1, 0}; Point(4) = {0.3, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Mesh.MeshSizeMin = 0.45; Mesh.MeshSizeMax = 0.45;
If (quads) Recombine Surface{1}; EndIf
If (depth == 0)
  Periodic Curve{2} = {4} Translate{2, 0, 0};
  Physical Curve("inlet", 1) = {4}; Physical Curve("outlet", 2) = {2};
  Physical Surface("fluid", 9) = {1};
Else
  parts[] = Extrude {0, 0, depth} { Surface{1}; };
  Periodic Surface{parts[3]} = {parts[5]} Translate{2, 0, 0};
  Periodic Surface{parts[0]} = {1} Translate{0, 0, depth};
  Physical Surface("inlet", 1) = {parts[5]}; Physical Surface("outlet", 2) = {parts[3]};
  Physical Volume("fluid", 9) = {parts[1]};
  Mesh.MeshSizeMin = 0.7; Mesh.MeshSizeMax = 0.7;
EndIf
