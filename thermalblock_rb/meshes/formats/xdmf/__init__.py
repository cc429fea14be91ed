"""XDMF, with its arrays in HDF5 or in the XML."""
