"""Tables with a time index, from pandas, xarray and pynapple."""
