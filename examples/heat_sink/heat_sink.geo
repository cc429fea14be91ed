// A chip, a thermal pad and a finned heat sink, in millimetres.
//   gmsh -3 -bin heat_sink.geo
//   gmsh -3 -bin heat_sink.geo -setnumber size 0.7 -o fine.msh
SetFactory("OpenCASCADE");
DefineConstant[size = 3];

width = 40; base = 4; fins = 6; fin = 2; height = 22;
chip = 12; chip_height = 2; pad = 0.5;

Box(1) = {-width/2, -width/2, 0, width, width, base};
For i In {0 : fins - 1}
  Box(2 + i) = {-width/2 + i * (width - fin) / (fins - 1), -width/2, base, fin, width, height};
EndFor
BooleanUnion(100) = {Volume{1}; Delete;}{Volume{2 : fins + 1}; Delete;};
Box(101) = {-chip/2, -chip/2, -pad, chip, chip, pad};
Box(102) = {-chip/2, -chip/2, -pad - chip_height, chip, chip, chip_height};
// Touching volumes must share their faces, or no heat crosses.
BooleanFragments{Volume{100 : 102}; Delete;}{}

Physical Volume("sink") = {100};
Physical Volume("pad") = {101};
Physical Volume("chip") = {102};

e = 0.01;
air() = Abs(Boundary{Volume{100};});
air() -= Surface In BoundingBox{-width, -width, -e, width, width, e};
Physical Surface("air") = {air()};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
