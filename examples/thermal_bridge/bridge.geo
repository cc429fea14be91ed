// A quarter of ISO 10211's case 4, in millimetres: an iron bar through a layer of insulation.
// The cold side is y = 0, and x = 0 and z = 0 are planes of symmetry.
//   gmsh -3 -bin bridge.geo
// The temperature is steepest along the bar's edges, so the bricks shrink toward those.
DefineConstant[inner = 3, outer = 8, layers = 6];
xs[] = {0, 50, 500};
zs[] = {0, 25, 500};
For i In {0 : 2}
  For j In {0 : 2}
    Point(10 * i + j + 1) = {xs[i], 0, zs[j]};
  EndFor
EndFor
For i In {0 : 2}  // each line starts at the bar's surface
  Line(10 + i) = {11 + i, 1 + i};
  Line(20 + i) = {11 + i, 21 + i};
  Line(30 + i) = {10 * i + 2, 10 * i + 1};
  Line(40 + i) = {10 * i + 2, 10 * i + 3};
EndFor
Transfinite Curve{10 : 12, 30 : 32} = inner + 1 Using Progression 4;
Transfinite Curve{20 : 22, 40 : 42} = outer + 1 Using Progression 2.2;
Curve Loop(1) = {11, 30, -10, -31};
Curve Loop(2) = {21, 32, -20, -31};
Curve Loop(3) = {11, 40, -12, -41};
Curve Loop(4) = {21, 42, -22, -41};
For n In {1 : 4}
  Plane Surface(n) = {n};
EndFor
Transfinite Surface{1 : 4};
Recombine Surface{1 : 4};

For n In {0 : layers - 1}  // thin at both faces of the insulation
  ones[n] = 1;
  ones[layers + n] = 1;
  ends[n] = 2.5^(n + 1 - layers) / 2;
  ends[layers + n] = 1 - (n < layers - 1) * 2.5^(-n - 1) / 2;
EndFor
wall[] = Extrude {0, 200, 0} { Surface{1 : 4}; Layers{ones[], ends[]}; Recombine; };
Extrude {0, 400, 0} { Surface{wall[0]}; Layers{{1, 1, 1, 2}, {0.01, 0.05, 0.25, 1}}; Recombine; }

bar() = Volume In BoundingBox{-1, -1, -1, 51, 601, 26};
insulation() = Volume{:};
insulation() -= bar();
warm() = Surface In BoundingBox{-1, 199, -1, 501, 601, 501};
warm() -= Surface In BoundingBox{-1, 199, -1, 51, 201, 26};  // inside the bar
warm() -= Surface In BoundingBox{-1, 199, -1, 1, 601, 26};
warm() -= Surface In BoundingBox{-1, 199, -1, 51, 601, 1};
Physical Volume("bar") = bar();
Physical Volume("insulation") = insulation();
Physical Surface("cold") = {1 : 4};
Physical Surface("warm") = warm();
