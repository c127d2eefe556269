"""Sources of named arrays, in which names say what is what: MATLAB, NumPy, HDF5 and tables."""
