// A part beside a plate, meshed without BooleanFragments. `make.sh` meshes it.
SetFactory("OpenCASCADE");
DefineConstant[pin = 0];
Box(1) = {0, 0, 0, 10, 10, 2};
If (pin)  // in a round hole, and longer than that
  Cylinder(3) = {5, 5, 0, 0, 0, 2, 3};
  BooleanDifference{Volume{1}; Delete;}{Volume{3}; Delete;}
  Cylinder(2) = {5, 5, -0.3, 0, 0, 2.7, 3};
  Rotate{{0, 0, 1}, {5, 5, 0}, 0.2}{Volume{2};}
Else
  Box(2) = {3.1, 3.3, 2, 3, 3, 0.5};
EndIf
Mesh.MeshSizeMin = 2.5;
Mesh.MeshSizeMax = 2.5;
Mesh.MinimumCirclePoints = 12;
Physical Volume("plate") = {1};
Physical Volume("die") = {2};
