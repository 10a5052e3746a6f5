"""Layouts and sites, from names and from files."""

import shutil
import warnings
from importlib.metadata import distribution

import numpy as np
import pytest
from support import ARRAY, SITE, foregrounds, reference_file

from triadspec import InputError
from triadspec.instrument.site import coordinates_of, site_named
from triadspec.visibilities.export import to_uvdata, write_uvh5
from triadspec.visibilities.layout import read_layout

EXPECTED = {3: [0, 0, 0], 7: [1014.5, -2.25, 0.5], 11: [-7, 12.5, 1]}


def positions(layout):
    return {number: enu.tolist() for number, enu in layout.array.positions.items()}


@pytest.mark.parametrize("name", ["mwa_128T_layout.csv", "test_config/layout_hex37_14.6m.csv"])
def test_pyuvsims_layouts_are_read_as_numpy_reads_them(name):
    path = distribution("pyuvsim").locate_file(f"pyuvsim/data/{name}")
    rows = np.genfromtxt(path, names=True, dtype=None, encoding="utf-8")
    expected = {int(row["Number"]): [row["E"], row["N"], row["U"]] for row in rows}
    layout = read_layout(path)
    assert positions(layout) == expected
    assert layout.site is None


@pytest.mark.parametrize(
    "text",
    [
        "Our array\r\n\r\nNumber;E;N;U\r\n3;0;0;0\r\n7;1.014,5;-2,25;0,5\r\n11;-7;12,5;1\r\n",
        'up,north [m],East (km),ant\n0,0,0,3\n.5,−2.25,"1.0145",7\n# off\n1,12.5,-.007,011\n',
        "# east and north of the hut\n# Name Number E N U\na 3 0 0 0\n#N/A 7 1014.5 -2.25 .5\n"
        "c 11 -7 12.5 1",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_people_write_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    found = positions(read_layout(tmp_path / "a.csv"))
    assert found == {number: pytest.approx(enu) for number, enu in EXPECTED.items()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must name the columns"),
        ("0 0 0\n1 0 0\n0 1 0", "must name the columns"),
        ("name,number,x,y,z\na,0,1,2,3", "local or Earth-centred"),
        ("Number E N U\n0 0 0 0\n1 5 0 0", "needs three antennas"),
        ("Number E N U\n0 0 0 0\n1 5 0 0\n1 0 5 0", "Line 4 .* repeats the antenna number 1"),
        ("Number E N U\n0 0 0 0\n1 5 0 0\n2 5 0 0", "1 and 2 stand in the same place"),
        ("Number E N U\n0 0 0 0\n1 5 0 0\n2 5", "Line 4 .* has 2 fields"),
        ("Number,E,N,U\n0,0,0,0\n1,,0,0\n2,0,5,0", "Line 3 .* not a number"),
        ("Number E N U\n0 0 0 0\n1.5 5 0 0\n2 0 5 0", "whole number"),
        ("Number;E;N\n0;0;0\n1;14,608;0\n2;0;5", "decimals or thousands"),
        ("Number,E [deg],N [deg]\n0,0,0\n1,1,0\n2,0,1", "no length"),
        ("E N U\n5e6 2e6 -3e6\n5e6 2.1e6 -3e6\n5.1e6 2e6 -3e6", "Earth-centred"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_layout(tmp_path / "a.txt")


def test_a_data_files_header_gives_the_antennas_and_the_site(tmp_path):
    write_uvh5(tmp_path / "a.uvh5", to_uvdata(foregrounds(6), SITE), "a test")
    layout = read_layout(tmp_path / "a.uvh5")
    assert positions(layout) == {n: pytest.approx(x, abs=1e-6) for n, x in ARRAY.positions.items()}
    assert layout.site == pytest.approx(coordinates_of(SITE))


def test_a_metafits_file_has_the_tiles_where_pyuvdata_has_them(tmp_path):
    from pyuvdata.utils import ENU_from_ECEF
    from pyuvdata.uvdata.mwa_corr_fits import read_metafits

    from triadspec.instrument.site import earth_location, geocentric_metres

    path = shutil.copy(reference_file("formats/1320409688.metafits"), tmp_path)
    layout = read_layout(path)
    with warnings.catch_warnings(action="ignore"):
        theirs = read_metafits(path, telescope_info_only=True)
    site = earth_location(*layout.site)
    enu = ENU_from_ECEF(theirs["antenna_positions"] + geocentric_metres(site), center_loc=site)
    expected = dict(zip(theirs["antenna_numbers"], enu - [0, 0, layout.site[2]], strict=True))
    assert positions(layout) == {n: pytest.approx(x, abs=1e-3) for n, x in expected.items()}


def test_telescopes_by_name():
    mwa, core = read_layout("MWA"), read_layout("SKA-Low")
    assert np.linalg.norm(mwa.array.vectors([(1001, 1002)])) == pytest.approx(14, abs=0.1)
    assert "invented" in core.description
    # Stations are 38 m across, and must not overlap.
    assert np.linalg.norm(core.array.vectors(core.array.pairs), axis=1).min() > 38
    assert site_named("OVRO-LWA")[0] == pytest.approx(37.24, abs=0.01)
    with pytest.raises(InputError, match=r"no site 'mars'.* mwa"):
        site_named("mars")
