#!/bin/sh
# Makes the meshes of the .geo files. Gmsh 4.8.4 made the committed ones, unless it says otherwise.
set -e
cd "$(dirname "$0")"
slab() { name=$1; shift; gmsh -v 2 -3 slab.geo -o "slab-$name.msh" "$@"; }
slab tet4 -format msh41 -save_parametric
slab tet10 -format msh22 -bin -order 2
slab hex8 -format msh22 -setnumber hexahedra 1
slab hex27 -format msh41 -bin -order 2 -setnumber hexahedra 1 -save_all
gmsh -v 2 -2 pipe.geo -order 2 -save_all -o pipe-quad9.msh
slab parts -format msh41 -part 2 -part_ghosts
slab parts-binary -format msh41 -bin -part 2 -save_parametric
slab parts-v2 -format msh22 -part 2 -part_ghosts -save_parametric
slab parts-v2-binary -format msh22 -bin -part 2 -save_parametric
mixed() { name=$1; shift; gmsh -v 2 -3 mixed.geo -o "mixed-$name" "$@"; }
incomplete="-order 2 -string Mesh.SecondOrderIncomplete=1;"
mixed order1.msh
mixed order2.msh -order 2 -bin
mixed incomplete.msh $incomplete -bin
gmsh -v 2 -3 slab.geo -setnumber hexahedra 1 $incomplete -o hex20.inp
# These need a Gmsh with MED, such as that of PyPI.
mixed order1.med
gmsh -v 2 -3 slab.geo -order 2 -o tet10.med
# Gmsh 4.15.2 made these.
mixed incomplete.med $incomplete
gmsh -v 2 -3 slab.geo -order 2 -setnumber hexahedra 1 -o hex27.med
gmsh -v 2 -3 unjoined.geo -format msh22 -o die-on-plate.msh
gmsh -v 2 -3 unjoined.geo -format msh22 -setnumber pin 1 -o pin-in-hole.msh
other() { geo=$1 name=$2 options=$3; shift 3
    gmsh -v 2 -3 "$geo.geo" -string "Mesh.SaveElementTagType=2;$options" -o "gmsh/$name" "$@"; }
other mixed small.bdf "Mesh.SecondOrderIncomplete=1;" -order 2
other mixed free.bdf "Mesh.BdfFieldFormat=0;" -order 2
other mixed large.bdf "Mesh.BdfFieldFormat=2;"
other mixed text.vtk "Mesh.SecondOrderIncomplete=1;" -order 2
other mixed binary.vtk "" -order 2 -bin
other slab tet10.mesh "" -order 2
