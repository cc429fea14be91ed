// A quarter of a pipe's wall in millimetres, radii 10 and 20. `make.sh` meshes it.
Point(1) = {0, 0, 0};
Point(2) = {10, 0, 0}; Point(3) = {20, 0, 0}; Point(4) = {0, 20, 0}; Point(5) = {0, 10, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1};
Transfinite Curve{1 : 4} = 6; Transfinite Surface{1}; Recombine Surface{1};
Physical Surface("pipe") = {1};
Physical Curve("inner") = {4};
Physical Curve("outer") = {2};
