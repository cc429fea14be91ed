// A strip of wall, in metres: 0.2 of brick, then 0.1 of insulation.
//   gmsh -2 wall.geo
SetFactory("OpenCASCADE");
DefineConstant[size = 0.025];

Rectangle(1) = {0, 0, 0, 0.2, 0.1};
Rectangle(2) = {0.2, 0, 0, 0.1, 0.1};
Coherence;

e = 1e-4;
Physical Surface("brick") = {1};
Physical Surface("insulation") = {2};
Physical Curve("inside") = Curve In BoundingBox{-e, -e, -e, e, 0.1 + e, e};
Physical Curve("outside") = Curve In BoundingBox{0.3 - e, -e, -e, 0.3 + e, 0.1 + e, e};

Mesh.MeshSizeMax = size;
