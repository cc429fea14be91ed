// The plate of NAFEMS benchmark T4, in metres.
//   gmsh -2 plate.geo
DefineConstant[size = 0.05];

Point(1) = {0, 0, 0, size};
Point(2) = {0.6, 0, 0, size / 10};  // the fixed temperature meets convection here
Point(3) = {0.6, 1, 0, size};
Point(4) = {0, 1, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1 : 4};
Plane Surface(1) = {1};

Physical Surface("plate") = {1};
Physical Curve("bottom") = {1};
Physical Curve("cooled") = {2, 3};
Physical Curve("left") = {4};
