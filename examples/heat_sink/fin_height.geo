// The heat sink with faces at the roots of its fins, so that the fins can be stretched.
//   gmsh -3 -bin fin_height.geo
SetFactory("OpenCASCADE");
DefineConstant[size = 5];

width = 40; base = 4; fins = 6; fin = 2; height = 22;
chip = 12; chip_height = 2; pad = 0.5;

Box(1) = {-width/2, -width/2, 0, width, width, base};
For i In {0 : fins - 1}
  Box(2 + i) = {-width/2 + i * (width - fin) / (fins - 1), -width/2, base, fin, width, height};
EndFor
Box(101) = {-chip/2, -chip/2, -pad, chip, chip, pad};
Box(102) = {-chip/2, -chip/2, -pad - chip_height, chip, chip, chip_height};
// Unlike a union, fragments keep the faces between the base and the fins.
BooleanFragments{Volume{1 : fins + 1, 101, 102}; Delete;}{}

Physical Volume("sink") = {1 : fins + 1};
Physical Volume("pad") = {101};
Physical Volume("chip") = {102};

e = 0.01;
air() = Abs(CombinedBoundary{Volume{1 : fins + 1};});
air() -= Surface In BoundingBox{-width, -width, -e, width, width, e};
Physical Surface("air") = {air()};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
