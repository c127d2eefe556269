from .converters import from_nwb as from_nwb
from .converters import from_pandas as from_pandas
from .converters import from_pynapple as from_pynapple
from .converters import from_spikeinterface as from_spikeinterface
from .converters import from_xarray as from_xarray
from .decoder_regressor import DecoderRegressor as DecoderRegressor
from .mne_export import to_mne as to_mne
from .mne_import import from_mne as from_mne
from .pynapple_export import to_pynapple as to_pynapple
from .table_export import to_pandas as to_pandas
from .table_export import to_xarray as to_xarray

RegressorDecoder: type
