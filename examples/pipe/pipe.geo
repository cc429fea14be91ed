// Half a section through 100 mm of an insulated pipe, in millimetres: x is the radius.
//   gmsh -2 pipe.geo
Point(1) = {25, 0, 0};
Point(2) = {30, 0, 0};
Point(3) = {70, 0, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Transfinite Curve{1} = 3;
Transfinite Curve{2} = 25 Using Progression 1.08;
wall[] = Extrude {0, 100, 0} { Curve{1}; Layers{2}; Recombine; };
wool[] = Extrude {0, 100, 0} { Curve{2}; Layers{2}; Recombine; };

Physical Surface("steel") = {wall[1]};
Physical Surface("wool") = {wool[1]};
Physical Curve("inside") = Curve In BoundingBox{24, -1, -1, 26, 101, 1};
Physical Curve("outside") = Curve In BoundingBox{69, -1, -1, 71, 101, 1};
