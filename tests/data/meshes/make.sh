#!/bin/sh
# Makes the slab and pipe meshes with Gmsh (4.8.4 made the committed ones).
set -e
cd "$(dirname "$0")"
slab() { name=$1; shift; gmsh -v 2 -3 slab.geo -o "slab-$name.msh" "$@"; }
slab tet4 -format msh41 -save_parametric
slab tet10 -format msh22 -bin -order 2
slab hex8 -format msh22 -setnumber hexahedra 1
slab hex27 -format msh41 -bin -order 2 -setnumber hexahedra 1 -save_all
gmsh -v 2 -2 pipe.geo -order 2 -save_all -o pipe-quad9.msh
