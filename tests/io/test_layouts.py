"""Files as they come: trims, sample times, rate axes, and one model for each variable or file."""

import control as ct
import numpy as np
import pytest
import scipy.io
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_allclose

import lpvtoolkit as lpv

RNG = np.random.default_rng(1)
V = np.array([5.0, 10, 20, 40])
GRID = lpv.PGrid("V", V)
A = RNG.standard_normal((4, 3, 3)) - 5 * np.eye(3)
B, C, D = (RNG.standard_normal((4, *size)) for size in ((3, 2), (1, 3), (1, 2)))
X, U, Y, DX = (RNG.standard_normal((4, size)) for size in (3, 2, 1, 3))
TRIMS = {"x": X, "u": U, "y": Y, "dx": DX}
SAMPLED = np.array([ct.ss(a, b, c, 0).sample(0.05).A for a, b, c in zip(A, B, C, strict=True)])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def last(stack):
    return np.moveaxis(stack, 0, -1)


def cell(items, shape=(-1, 1)):
    return np.fromiter(items, object).reshape(shape)


def struct_array(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(key, object) for key in fields])


def plain(A=A):
    return {"A": last(A), "B": last(B), "C": last(C), "D": last(D), "V": V}


def point(k, mark=""):
    return {f"A{mark}": A[k], f"B{mark}": B[k], f"C{mark}": C[k], f"D{mark}": D[k]}


def record(k, **changes):
    fields = {"a": A[k], "b": B[k], "c": C[k], "d": D[k], "e": np.zeros((0, 0)), "Ts": 0.0}
    return MatlabOpaque(fields | changes, "ltipack.ssdata")


def ss(data=None, sampling=None, **more):
    if sampling:
        more["SamplingGrid_"] = MatlabOpaque({"Data_": sampling}, "ltipack.SamplingGrid")
    return MatlabOpaque(
        {"Data_": cell(map(record, range(4))) if data is None else data} | more, "ss"
    )


def pss(records, bounds, **axes):
    domain = {
        "IVName": cell(axes),
        "IVData": cell(axes.values()),
        "IVRateBounds": np.array(bounds, float),
    }
    parts = {"DataPrivate": ss(records), "DomainPrivate": MatlabOpaque(domain, "rgrid")}
    return MatlabOpaque(parts, "pss")


def load(contents, **options):
    if any(name.startswith("sys") for name in contents):
        save_to_mat("m.mat", contents, version="v7")
    else:
        scipy.io.savemat("m.mat", contents)
    return lpv.load("m.mat", **options)


def assert_is_the_model(G, values=V):
    assert_allclose(G.grids[0].values, values)
    for found, right in zip((G.A, G.B, G.C, G.D), (A, B, C, D), strict=True):
        assert_allclose(found, right)


def assert_has_the_trims(G, keys="x u y dx"):
    for key in keys.split():
        assert_allclose(getattr(G.offsets, key), TRIMS[key])


# Trims

TRIM_FORMS = {
    "plain": {f"{key}_offset": table.T for key, table in TRIMS.items()},
    "a row for each point": {f"trim_{key}": table for key, table in TRIMS.items()},
    "struct array": {"offsets": struct_array(**TRIMS)},
    "linearize's info": {"info": {"Offsets": struct_array(**TRIMS)}},
    "getOffsetsForLPV": {"offsets": {key: table.T[:, None] for key, table in TRIMS.items()}},
    "sibling": {"SS_Ops": {f"{key}op": cell(table) for key, table in TRIMS.items()}},
    "beside an initial state": {"x0": np.ones(3), "op": {k: t.T for k, t in TRIMS.items()}},
}


@pytest.mark.parametrize("form", TRIM_FORMS)
@pytest.mark.parametrize("has_objects", [False, True])
def test_trims_are_read(form, has_objects):
    G = load(({"sys": ss(), "V": V} if has_objects else plain()) | TRIM_FORMS[form])
    assert_is_the_model(G)
    assert_has_the_trims(G)


def test_what_only_looks_like_a_trim_is_left():
    others = {
        "sim": {"x0": np.ones(3)},
        "trim": {"y": Y.T},
        "filter": point(0) | {"x_op": X.T, "Ts": 0.1},
    }
    G = load({"plant": plain()} | others, variable="plant")
    assert (G.dt, G.offsets.x.any(), G.offsets.y.any()) == (0, False, False)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"one": {"x_op": X.T}, "two": {"x_op": 2 * X.T}}, "Both one.x_op and two.x_op"),
        ({"x_op": X.T[:2]}, "does not fit"),
        ({"x_op": X.T * np.nan}, "does not fit"),
    ],
)
def test_an_unclear_trim_is_left_with_a_warning(more, message):
    with pytest.warns(lpv.LPVWarning, match=message):
        assert not load({"sys": ss(), "V": V} | more).offsets.x.any()


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_the_offsets_of_an_ss_keep_matlabs_state_equation(dt):
    E = np.diag([2.0, 3, 4]) + np.eye(3, k=1)
    records = (
        record(k, e=E, Ts=dt, dx0=DX[k], x0=X[k], u0=U[k], y0=np.zeros((0, 0))) for k in range(4)
    )
    G = load({"sys": ss(cell(records)), "V": V})
    assert_has_the_trims(G, "x u")
    assert_allclose((G.offsets.dx + (X if dt else 0)) @ E.T, DX)
    assert not G.offsets.y.any()


def with_columns(k, dt=0.0, keys=""):
    columns = {f"{key}0": table[k, :, None] * (key in keys.split()) for key, table in TRIMS.items()}
    return record(k, Ts=dt, **columns)


@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize("own", ["", "u", "u y"])
def test_columns_of_zeros_hide_no_trim_beside_the_object(dt, own):
    beside = {f"{key}_op": TRIMS[key].T for key in "xuy" if key not in own}
    G = load({"sys": ss(cell(with_columns(k, dt, own) for k in range(4))), "V": V} | beside)
    assert_has_the_trims(G, "x u y")
    assert not G.offsets.dx.any()


def test_one_file_of_a_set_may_have_offsets_of_zero():
    for k in range(4):
        model = ss(with_columns(k, keys="x u y dx" if k else ""))
        save_to_mat(f"p{k}.mat", {"sys": model, "V": V[k]}, version="v7")
    assert_allclose(lpv.load("p*.mat").offsets.u, U * (V > 5)[:, None])


def test_a_trim_that_contradicts_the_objects_own_gives_a_warning():
    model = {"sys": ss(cell(with_columns(k, keys="x u y dx") for k in range(4))), "V": V}
    assert_has_the_trims(load(model | {"x_op": X.T}))
    with pytest.warns(lpv.LPVWarning, match="left: x_op"):
        assert_has_the_trims(load(model | {"x_op": 2 * X.T}))


@pytest.mark.parametrize(
    ("more", "name"),
    [
        ({"x_trim": X.T, "actuator_trims": U.T}, "actuator_trims"),
        ({"x_trim": X.T, "flap_trim": U[:, 0], "thrust_trim": U[:, 1]}, "flap_trim.*thrust_trim"),
        ({"x0": X.T, "delta0": U.T}, "delta0"),
        ({"xop": X.T, "uop": U.T, "zop": Y.T}, "zop"),
        ({"x_eq": X.T, "u_ss": U[0]}, "u_ss"),
        ({"trim": {"x": X.T, "stick": U.T}}, "trim.stick"),
    ],
)
def test_a_trim_left_beside_others_gives_a_warning(more, name):
    with pytest.warns(lpv.LPVWarning, match=f"left: {name}"):
        assert_has_the_trims(load(plain() | more, grid="V"), "x")


def test_copies_and_constants_are_no_unread_trims():
    more = {"alpha_trim": X[:, 1], "V_trim": V, "beta_trim": 0 * V, "rho_0": 1.2}
    G = load(plain() | {"state_trims": X.T, "control_trims": U.T} | more, grid="V")
    assert_has_the_trims(G, "x u")


def test_a_discrete_dx_is_the_next_state_only_where_matlab_means_that():
    model = plain(SAMPLED) | {"Ts": 0.05}
    assert_has_the_trims(load(model | {"offsets": struct_array(x=X, dx=X + DX)}), "x dx")
    assert_has_the_trims(load(model | {"x_offset": X.T, "dx_offset": DX.T}), "x dx")
    with pytest.warns(lpv.LPVWarning, match="next state"):
        assert not load(model | {"x0": X.T, "dx0": X.T}).offsets.dx.any()


# Octave


def octave_ss(k, tsam=0.0, **changes):
    def of_class(kind, fields):
        layout = [(key, object) for key in fields]
        return scipy.io.matlab.MatlabObject(np.array([[tuple(fields.values())]], layout), kind)

    parent = of_class("lti", {"tsam": tsam, "inname": cell(["f", "g"]), "outname": cell([""])})
    fields = {"a": A[k], "b": B[k], "c": C[k], "d": D[k], "e": np.zeros((0, 0))}
    return of_class("ss", fields | {"stname": cell("pqr"), "lti": parent} | changes)


@pytest.mark.parametrize(("tsam", "dt"), [(0.0, 0), (0.1, 0.1), (-1.0, True), (-2.0, 0)])
def test_a_cell_of_octaves_ss(tsam, dt):
    G = load({"models": cell(octave_ss(k, tsam) for k in range(4)), "V": V, "x_op": X.T})
    assert_is_the_model(G)
    assert_has_the_trims(G, "x")
    assert (G.dt, G.input_labels, G.state_labels) == (dt, ["f", "g"], ["p", "q", "r"])


def test_octaves_descriptors_in_numbered_variables():
    models = {f"G{k}": octave_ss(k, a=2 * A[k], b=2 * B[k], e=2 * np.eye(3)) for k in range(4)}
    assert_is_the_model(load(models, grid=GRID))


# Sample times


@pytest.mark.parametrize(
    "more",
    [{"Tsamp": 0.05}, {"opt": {"Ts": 0.05}}, {"a": {"dt": 0.05}, "b": {"sampling_time": 0.05}}],
)
def test_a_clear_sample_time_is_used(more):
    assert load({"model": plain(SAMPLED)} | more).dt == 0.05


@pytest.mark.parametrize(
    "more", [{"a": {"Ts": 0.05}, "b": {"dt": 0.001}}, {"fs": 20}, {"o": {"Ts": V}}]
)
def test_an_unclear_sample_time_is_asked_for(more):
    with pytest.raises(lpv.LPVValueError, match="dt="):
        load(plain(SAMPLED) | more)
    assert [lpv.load("m.mat", dt=dt).dt for dt in (0.05, 0, True)] == [0.05, 0, True]


@pytest.mark.parametrize(
    ("contents", "dt", "message"),
    [
        (plain(SAMPLED), 0, "no sample time"),
        (plain() | {"sim": {"dt": 0.01}}, 0, "sim.dt = 0.01"),
        (plain() | {"dt": 0.01}, 0.01, "dt=0"),
    ],
)
def test_poles_that_contradict_the_timebase_give_a_warning(contents, dt, message):
    with pytest.warns(lpv.LPVWarning, match=message):
        assert load(contents).dt == dt
    assert lpv.load("m.mat", dt=0).dt == 0


def test_dt_settles_a_models_own_timebase_but_does_not_change_it():
    assert load({"sys": ss(cell(record(k, Ts=-1.0) for k in range(4))), "V": V}, dt=2).dt == 2
    with pytest.raises(lpv.LPVValueError, match="in continuous time"):
        load({"sys": ss(), "V": V}, dt=2)
    lpv.save(lpv.GridLPV.from_arrays(GRID, SAMPLED, B, C, dt=0.05), "own.npz")
    assert lpv.load("own.npz", dt=0.05).dt == 0.05
    with pytest.raises(lpv.LPVValueError, match=r"discrete, with dt = 0\.05"):
        lpv.load("own.npz", dt=0)


# Rates


@pytest.mark.parametrize(("bounds", "widened"), [([2, 7], (0, 7)), ([-7, -2], (-7, 0))])
def test_rate_bounds_of_one_sign(bounds, widened):
    with pytest.warns(lpv.LPVWarning, match="widened"):
        G = load({"sys": pss(cell(map(record, range(4))), [bounds], V=V)})
    assert G.grids[0].rate == widened
    for rate in (3, {"V": 3}):
        assert lpv.load("m.mat", rate=rate).grids[0].rate == (-3, 3)


def controller(change):
    rates = {"VDot": np.array([-1.0, 2]), "hDot": np.array([1.0, 3])}
    h = np.array([0.0, 1])
    records = (
        record(k, **change(k, h[j], rates["VDot"][a], rates["hDot"][b]))
        for k, j, a, b in np.ndindex(4, 2, 2, 2)
    )
    bounds = [[-1, 2], *[[-np.inf, np.inf]] * 3]
    return {"sys": pss(cell(records, (4, 2, 2, 2)), bounds, V=V, h=h, **rates)}


@pytest.mark.parametrize("size", [1, 1e-13])
def test_rate_axes_become_rate_terms(size):
    contents = controller(lambda k, h, v, w: {"a": A[k] + h + size * v * A[k].T + w * h * A[0]})
    with pytest.warns(lpv.LPVWarning, match="rate_axes=True"):
        kept = load(contents)
    G = lpv.load("m.mat", rate_axes=True)
    assert [grid.rate for grid in G.grids] == [(-1, 2), (0, 3)]
    assert_allclose(
        G.at(V=12, h=0.3, rate={"V": 0.5, "h": 2}).A, kept.at(V=12, h=0.3, VDot=0.5, hDot=2).A
    )


@pytest.mark.parametrize(
    "change", [lambda k, h, v, w: {"b": B[k] * v}, lambda k, h, v, w: {"a": A[k] + v * w}]
)
def test_what_a_rate_term_cannot_hold_is_refused(change):
    with pytest.raises(lpv.LPVValueError, match="only A may depend on a rate"):
        load(controller(change), rate_axes=True)


# One model for each variable or file


@pytest.mark.parametrize(
    "marks",
    [
        ["8", "9", "10", "11"],
        ["_m10", "_m5", "_0", "_5"],
        ["_M0p25", "_M0p5", "_M1", "_M1p5"],
        ["_5ms_v2", "_10ms_v2", "_20ms_v2", "_40ms_v2"],
    ],
)
def test_numbered_variables_go_by_their_numbers(marks):
    contents = {}
    for k in (2, 0, 3, 1):
        contents |= point(k, marks[k]) | {f"xop{marks[k]}": X[k]}
    G = load(contents, grid=GRID)
    assert_is_the_model(G)
    assert_has_the_trims(G, "x")
    objects = {f"sys{marks[k]}": ss(record(k)) for k in (2, 0, 3, 1)}
    assert_is_the_model(load(objects | {"K": ss(record(0))}, variable="sys", grid=GRID))


def test_numbered_structs_bring_their_own_points():
    assert_is_the_model(load({f"op{4 - k}": point(k) | {"V": V[k]} for k in range(4)}))


def test_numbers_that_are_the_points_overrule_a_vectors_order():
    contents = {name: M for k in range(4) for name, M in point(k, f"_{V[k]:g}").items()}
    assert_is_the_model(load(contents | {"V": V[::-1]}))


def test_a_numbered_family_is_not_taken_on_trust():
    contents = {f"A{k}": A[k] for k in range(4)} | {"B": B[0], "C": C[0], "V": V}
    with pytest.warns(lpv.LPVWarning, match="A0, A1, A2, A3 are taken as the models"):
        assert_allclose(load(contents).A, A)
    with pytest.raises(lpv.LPVValueError, match="D is missing at V = 20"):
        load(contents | {"D0": D[0], "D1": D[1]}, grid="V")
    assert_is_the_model(load(contents | plain()))


def test_one_of_several_numbered_models_can_be_chosen():
    with pytest.raises(lpv.LPVValueError, match="variable="):
        load(point(0, "1") | point(1, "2"))
    assert_allclose(lpv.load("m.mat", variable="A2", grid=lpv.PGrid("V", [1])).A[0], A[1])


def write_points(names, **more):
    for k, name in enumerate(names):
        scipy.io.savemat(name, point(k) | {key: table[k] for key, table in more.items()})
    return names


@pytest.mark.parametrize(
    "names",
    [
        ["v-5.mat", "v-10.mat", "v-20.mat", "v-40.mat"],
        ["a_-10.mat", "a_-5.mat", "a_-2.5.mat", "a_-1.mat"],
        ["a-10.mat", "a-5.mat", "a0.mat", "a5.mat"],
        ["Re5e4.mat", "Re1e5.mat", "Re2.5e5.mat", "Re1e6.mat"],
        ["M0.25.mat", "M0.5.mat", "M1.mat", "M10.mat"],
    ],
)
def test_files_go_by_their_numbers(names):
    write_points(names, xop=X)
    for path in (".", "*.mat", names):
        G = lpv.load(path, grid=GRID)
        assert_is_the_model(G)
        assert_has_the_trims(G, "x")


def test_numbers_that_are_the_points_place_the_files():
    write_points([f"run{9 - k}_a-{v:g}.mat" for k, v in enumerate(V[::-1])])
    assert_is_the_model(lpv.load(".", grid=lpv.PGrid("a", -V[::-1])), -V[::-1])
    write_points(["b1_7.mat", "b2_6.mat", "b3_9.mat", "b4_8.mat"])
    with pytest.warns(lpv.LPVWarning, match="another order"):
        lpv.load("b*.mat", grid=GRID)


def test_files_with_their_own_points_need_no_order():
    write_points(["taxi.mat", "climb.mat", "land.mat", "cruise.mat"], V=V, mass=np.ones(4))
    assert_is_the_model(lpv.load("."))
    with pytest.raises(lpv.LPVValueError, match="order is unknown"):
        lpv.load(".", grid=GRID)


def test_a_doubtful_order_gives_a_warning():
    names = write_points([f"v{v:g}.mat" for v in V])
    with pytest.warns(lpv.LPVWarning, match="order of the list"):
        assert_allclose(lpv.load(sorted(names), grid=GRID).A[-1], A[0])
    write_points(["M05.mat", "M075.mat", "M08.mat", "M09.mat"])
    with pytest.warns(lpv.LPVWarning, match="decimals"):
        lpv.load("M*.mat", grid=GRID)


def test_files_must_agree():
    names = write_points(["1.mat", "2.mat"], Ts=[0.1, 0.2])
    with pytest.raises(lpv.LPVValueError, match="sample times in Ts differ"):
        lpv.load(names, grid=lpv.PGrid("V", [1, 2]))
    scipy.io.savemat("2.mat", plain())
    with pytest.raises(lpv.LPVValueError, match=r"2\.mat: It holds 4 points"):
        lpv.load(names)


def test_points_in_any_order_fill_a_rectangle():
    mach = np.array([2.0, 1, 1, 2])
    h = np.array([7.0, 7, 3, 3])
    write_points([f"M{m:g}_h{a:g}.mat" for m, a in zip(mach, h, strict=True)], M=mach, h=h)
    models = [lpv.load("M*.mat"), lpv.load("M*.mat", grid=("h", "M"))]
    models += [load({"lin": struct_array(A=A, B=B, C=C, M=mach, h=h)}, grid=("M", "h"))]
    systems = (ss(record(k), {"M": mach[k], "h": h[k], "t": 0.0}) for k in range(4))
    models += [load({"sys": cell(systems), "weights": V})]
    for G in models:
        assert_allclose([G.at(M=m, h=a).A for m, a in zip(mach, h, strict=True)], A)
    with pytest.warns(lpv.LPVWarning, match="1 of 4 .* filled.*no model at M = 2, h = 7"):
        load({"lin": struct_array(A=A, B=B, C=C, M=mach, h=h)[1:]}, grid=("M", "h"))


def test_a_repeated_sampling_point_is_not_replaced_by_another_vector():
    with pytest.raises(lpv.LPVValueError, match="2 models at V = 5"):
        load({"sys": cell(ss(record(k), {"V": V[k // 2]}) for k in range(4)), "weights": V})


# Single layouts


def test_a_siso_feedthrough_may_be_a_table():
    table = RNG.standard_normal((2, 3, 4))
    grids = (lpv.PGrid("p", [0, 1]), lpv.PGrid("q", [0, 1, 2]), GRID)
    G = load({"A": -np.ones((1, 1, 2, 3, 4)), "B": 1, "C": 1, "D": table}, grid=grids)
    assert_allclose(G.D[..., 0, 0], table)
    np.savez("m.npz", A=A, B=B[..., :1], C=C, D=Y[:, 0], V=V)
    assert_allclose(lpv.load("m.npz").D.ravel(), Y[:, 0])


@pytest.mark.parametrize("n", [1, 3])
def test_scalars_of_the_other_case_are_no_matrices(n):
    model = {"A": last(A[:, :n, :n]), "C": last(C[..., :n]), "V": V}
    with pytest.raises(lpv.LPVValueError, match=r"matrices=.*Bc"):
        load(model | {"Bc": last(B[:, :n, :1]), "b": 2.1})
    with pytest.warns(lpv.LPVWarning, match="scalar d"):
        assert not load(model | {"B": last(B[:, :n, :1]), "d": 0.3}).D.any()
    assert load(model | {"b": last(B[:, :n, :1]), "d": 0.3}).D.max() == 0.3


def test_internal_delays_of_zero_are_closed():
    wide = [ct.ss(a, *(RNG.standard_normal(size) for size in ((3, 4), (3, 3), (3, 4)))) for a in A]
    delay = {"Input": np.zeros(2), "Output": np.zeros(1), "Internal": np.zeros(2)}
    records = [record(0, a=P.A, b=P.B, c=P.C, d=P.D / 9, Delay=delay) for P in wide]
    G = load({"sys": ss(cell(records)), "V": V, "u_op": U.T})
    assert_has_the_trims(G, "u")
    for v, P in zip(V, wide, strict=True):
        closed = ct.ss(P.A, P.B, P.C, P.D / 9).lft(ct.ss([], [], [], np.eye(2)), 2, 2)
        assert_allclose(G.at(v)(2j), closed(2j))
    records[2] = record(2, Delay=delay | {"Internal": np.array([0, 0.1])})
    with pytest.raises(lpv.LPVValueError, match="Model 3 has an internal delay"):
        load({"sys": ss(cell(records)), "V": V})


@pytest.mark.parametrize("storage", ["binNormal", "binTrans"])
def test_a_sweep_of_dymola_files(tmp_path, storage):
    names = ["m.s", "m.v", "tank.h", "F", "valve", "out"]
    rows = [name.ljust(6) for name in names]
    for k, v in enumerate(V):
        whole = np.block([[A[k], B[k]], [C[k], D[k]]])
        contents = {"Aclass": ["AlinearSystem", "1.0", " ", storage], "nx": 3}
        if storage == "binTrans":
            contents |= {"ABCD": whole.T, "xuyName": list(map("".join, zip(*rows, strict=True)))}
        else:
            contents |= {"ABCD": whole, "xuyName": rows}
        (tmp_path / f"run{v:g}").mkdir()
        scipy.io.savemat(f"run{v:g}/dslin.mat", contents, format="4")
    G = lpv.load("run*/dslin.mat", grid=GRID)
    assert_is_the_model(G)
    assert G.state_labels + G.input_labels + G.output_labels == names
