"""Files of named arrays, in which the user says what is what: MATLAB, NumPy and text tables."""
