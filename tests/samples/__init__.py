"""Cases, meshes and tables that the tests of several packages share."""
