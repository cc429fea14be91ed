// The wall in 3D, coarse, with uneven hexahedra or with tetrahedra. `make.sh` meshes it.
DefineConstant[hexahedra = 0];
Point(1) = {0, 0, 0}; Point(2) = {0.2, 0, 0}; Point(3) = {0.3, 0, 0};
Point(4) = {0, 0.1, 0}; Point(5) = {0.2, 0.1, 0}; Point(6) = {0.3, 0.1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6};
Line(5) = {1, 4}; Line(6) = {2, 5}; Line(7) = {3, 6};
Curve Loop(1) = {1, 6, -3, -5}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -4, -6}; Plane Surface(2) = {2};
Transfinite Curve{1, 2, 5} = 3 Using Progression 1.5;
Transfinite Curve{3, 4, 6, 7} = 3;
Transfinite Surface{1, 2};
If (hexahedra)
  Recombine Surface{1, 2};
  Extrude{0, 0, 0.05}{Surface{1, 2}; Layers{1}; Recombine;}
Else
  Extrude{0, 0, 0.05}{Surface{1, 2}; Layers{1};}
EndIf
e = 1e-4;
Physical Volume("brick", 1) = {1};
Physical Volume("insulation", 2) = {2};
Physical Volume(5) = {1, 2};
Physical Surface("inside", 3) = Surface In BoundingBox{-e, -1, -1, e, 1, 1};
Physical Surface("outside", 4) = Surface In BoundingBox{0.3 - e, -1, -1, 0.3 + e, 1, 1};
Physical Surface("interface", 1) = Surface In BoundingBox{0.2 - e, -1, -1, 0.2 + e, 1, 1};
Physical Surface("skin", 6) = CombinedBoundary{Volume{1, 2};};
Physical Curve("edge", 7) = {1};
