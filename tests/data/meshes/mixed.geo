// The wall in 3D with every kind of cell. The brick is hexahedra and prisms; the insulation is
// tetrahedra, with pyramids on the brick's quadrilaterals. `make.sh` meshes it.
Point(1) = {0, 0, 0}; Point(2) = {0, 0.05, 0}; Point(3) = {0, 0.1, 0};
Point(4) = {0, 0, 0.05}; Point(5) = {0, 0.05, 0.05}; Point(6) = {0, 0.1, 0.05};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6};
Line(5) = {1, 4}; Line(6) = {2, 5}; Line(7) = {3, 6};
Curve Loop(1) = {1, 6, -3, -5}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -4, -6}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 2;
Transfinite Surface{1, 2};
Recombine Surface{1};
brick[] = Extrude{0.2, 0, 0}{Surface{1, 2}; Layers{2}; Recombine;};
insulation[] = Extrude{0.1, 0, 0}{Surface{brick[0], brick[6]};};
Mesh.MeshSizeMin = 1;
Physical Volume("brick", 1) = {brick[1], brick[7]};
Physical Volume("insulation", 2) = {insulation[1], insulation[7]};
Physical Surface("inside", 3) = {1, 2};
Physical Surface("outside", 4) = {insulation[0], insulation[6]};
