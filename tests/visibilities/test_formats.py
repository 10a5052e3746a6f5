import inspect

import pytest
from pyuvdata import UVData

from triadspec import InputError
from triadspec.visibilities.formats import data_sets


def test_files_of_one_mwa_or_fhd_observation_are_read_together(tmp_path):
    names = ["11.metafits", "11_2015_gpubox01_00.fits", "11_01.mwaf", "12.metafits", "12_ch1.fits"]
    names += ["13_vis_XX.sav", "13_params.sav", "13_obs.sav", "13_settings.txt"]
    paths = [str(tmp_path / name) for name in names]
    for name in names:
        (tmp_path / name).write_bytes(b"SIMPLE  =")
    first, second, fhd = data_sets(paths)
    assert (first.files, second.files, fhd.files) == (paths[:3], paths[3:5], paths[5:6])
    assert (first.file_type, fhd.file_type) == ("mwa_corr_fits", "fhd")
    assert list(fhd.companions.values()) == paths[6:]
    assert set(fhd.companions) < set(inspect.signature(UVData.read).parameters)

    with pytest.raises(InputError, match="give the directory that holds"):
        data_sets(paths[1:2])
    assert [each.files for each in data_sets([tmp_path])] == [sorted(paths[:3]), paths[3:5]]
