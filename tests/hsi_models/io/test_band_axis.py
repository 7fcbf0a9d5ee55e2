import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from hsi_models import InputError, Scene, read_scene
from hsi_models.synthetic import smooth_scene


def save(path, **arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        np.save(path, *arrays.values())
    return path


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.h5"])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_files_band_axis_is_found_in_its_values(tmp_path, field, name, axis):
    cube = field.cube.copy()
    cube[:3], cube[..., 20], cube[9, 9] = -9999, 0, np.nan
    scene = read_scene(save(tmp_path / name, x=np.moveaxis(cube, 2, axis)))
    assert_array_equal(scene.data, cube)
    assert [f"with --band-axis {axis}" in note for note in scene.notes] == [True] * (axis != 2)


def test_the_users_axis_is_not_questioned(tmp_path, field):
    scene = read_scene(save(tmp_path / "a.npy", x=field.cube.T), band_axis=2)
    assert (scene.shape, scene.notes) == ((40, 22, 26), ())


def test_wavelengths_that_fit_two_axes_leave_the_choice_to_the_values(tmp_path, field):
    cube = field.cube[..., :26]
    path = save(tmp_path / "a.npz", x=cube.transpose(2, 0, 1), wl=field.centres[:26])
    assert_array_equal(read_scene(path).data, cube)


def test_an_array_in_python_keeps_its_axes_and_gets_a_note(field):
    smooth = smooth_scene(4, 30.0, 0, shape=(60, 70), bands=50).cube
    for cube in (field.cube, smooth):
        turned = cube.transpose(2, 0, 1)
        for scene in (read_scene(turned), Scene(data=turned)):
            assert scene.shape == turned.shape
            assert "--band-axis 0" in scene.notes[0]
        assert read_scene(cube).notes == ()


def test_a_table_with_its_bands_first_gets_a_note(field):
    table = field.cube[0]
    assert "--band-axis 0" in read_scene(table.T).notes[0]
    assert read_scene(field.cube.reshape(-1, 40)).notes == ()


def awkward_cubes():
    rng = np.random.default_rng(0)
    strips = np.tile(rng.random((5, 40)).repeat(6, axis=0), (36, 1, 1))
    yield "noise", rng.random((20, 30, 25))
    yield "strips", strips
    yield "noisy strips", strips + rng.normal(0, 0.01, strips.shape)
    yield "random spectra", rng.dirichlet([1] * 4, (30, 20)) @ rng.random((4, 25))
    yield "two bands", rng.random((30, 40, 2))
    yield "four bands", smooth_scene(4, 40.0, 0, shape=(40, 50), bands=4).cube
    yield "uniform target", rng.normal(1, 0.05, (30, 40)) + rng.normal(0, 0.002, (50, 30, 40))


@pytest.mark.parametrize("cube", [pytest.param(cube, id=name) for name, cube in awkward_cubes()])
def test_values_that_cannot_tell_leave_the_bands_last(tmp_path, cube):
    assert_array_equal(read_scene(save(tmp_path / "a.npy", x=cube)).data, cube)
    assert read_scene(cube).notes == ()


def test_a_guess_that_cannot_be_checked_is_said(tmp_path):
    path = save(tmp_path / "a.npy", x=np.random.default_rng(0).random((20, 30, 25)))
    assert "taken to have 25 bands" in read_scene(path).notes[0]


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_a_cube_beside_its_results(tmp_path, field, name):
    path, cube, maps = tmp_path / name, field.cube, field.fractions
    spectra, pixels = cube[0, :3].T, cube.reshape(-1, 40, order="F").T
    scene = read_scene(save(path, cube=cube, abundances=maps, cube_uncertainty=cube, M=spectra))
    assert_array_equal(scene.data, cube)
    assert scene.notes == ()
    scene = read_scene(save(path, X=cube, S=maps.transpose(2, 0, 1), M=spectra))
    assert_array_equal(scene.data, cube)
    assert "'X' is taken as the cube" in scene.notes[0]
    for results in (maps, maps.reshape(-1, 3).T):
        scene = read_scene(save(path, V=pixels, S=results, M=spectra, nRow=26, nCol=22))
        assert_array_equal(scene.data, cube)
    assert read_scene(save(path, V=pixels.T, S=maps, M=spectra)).shape == (572, 1, 40)
    assert_array_equal(read_scene(save(path, X_std=cube, y=maps[..., 0], K=np.eye(50))).data, cube)
    with pytest.raises(InputError, match="several arrays"):
        read_scene(save(path, cube=cube, smoothed=cube, S=maps))


def test_wavelengths_tell_which_array_is_the_cube(tmp_path, field):
    path = save(tmp_path / "a.mat", a=field.cube[..., :8], b=field.cube, wl=field.centres[:8])
    assert read_scene(path).shape == (26, 22, 8)


def test_every_public_scene_opens_with_its_bands_last(public_file):
    folder = public_file("samson_1.mat").parent
    others = [*folder.glob("files/Large.*"), *folder.glob("files/emit*")]
    paths = [*folder.glob("scenes/*"), *others]
    if not paths:
        pytest.skip("the folder of public data has no scenes")
    for path in paths:
        scene = read_scene(path)
        assert not any("--band-axis" in note or "is wrong" in note for note in scene.notes), path
        if path.suffix == ".npz":
            assert_array_equal(np.squeeze(scene.data), np.load(path)["cube"])
