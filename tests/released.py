"""A program written against release 0.1.0. It uses every public name, argument and flag.

tests/data/released-0.1.0.json holds what that release made of it, and is never rewritten. Nothing
in it depends on the automatic grid or on the sample that a seed gives: those may change.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import qmonitor as qm
from qmonitor.cli import main

QUIET = {"progress": False}
GRID = qm.Grid(x_range=(-10, 10), points=60, k_center=0.5)
PAIR = qm.Model(
    detectors=qm.Detectors(sites=[(0, 0), (1, 0.5)], gamma=[1, 2], sigma=0.8),
    initial=qm.Gaussian(x=0.5, k=0.2, sigma=0.6),
    potential=qm.Harmonic(omega=1.2),
)
ROW = qm.Model(qm.Lattice(5, 10, k_range=(5, 5)), qm.Gaussian(0, 5))
CLICKS = qm.Clicks(
    trajectory=[2, 0, 0, 2, 3, 3, 3],
    t=[0.4, 0.9, 0.2, 1.1, 0.3, 0.5, 1.9],
    x=[1, 0, 1, 1, 0, 1, 0],
    k=[0.5, 0, 0.5, 0.5, 0, 0.5, 0],
    ntraj=5,
    t_max=2,
)


def well(x):
    return x**2 / 2 + np.cos(x) / 5


def read(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def parts():
    cutoff = qm.Cutoff(gamma0=2, k_cut=3)
    lump = qm.Wavefunction(psi=lambda x: np.exp(-(x**2) + 1j * x), x_range=(-6, 6))
    cat = qm.Superposition(states=[lump, qm.Gaussian(2)], amplitudes=[1, 2j])
    mixed = qm.Mixture(states=[cat, qm.Gaussian()], weights=[1, 3])
    lattice = qm.Lattice(spacing=(3, 2), gamma=cutoff, sigma=0.6, x_range=(-3, 9), k_range=(-4, 4))
    filters = qm.Filters(spacing=2, gamma=3, sigma=0.9, x_range=(-4, 4))
    opened = qm.AfterFirstClick(state=mixed, where=lambda x, k: x >= 0)
    vortex = qm.Vortex(lz=-2, omega=1.5)
    models = {
        "lattice": (qm.Model(lattice, opened), "renewal"),
        "function": (qm.Model(qm.Lattice(4, lambda x, k: 1 / (1 + k**2)), cat, well), "qutip"),
        "filters": (qm.Model(filters, mixed), "qutip"),
        "plane": (qm.Model(qm.Lattice(0.8, 0.02), vortex, qm.Harmonic()), "renewal"),
    }
    found = {"called": [qm.SIGMA, cutoff(0, 1.5), qm.Harmonic(2)(1.5), qm.Harmonic()(1, 2)]}
    for name, (model, engine) in models.items():
        result = qm.mesolve(model, [0, 0.3], engine=engine, **QUIET)
        found[name] = read(result, "mean std sem rate") | read(model, "dimension")
    found["fields"] = [
        read(lattice, "spacing sigma x_range k_range") | read(lattice.gamma, "gamma0 k_cut"),
        read(filters, "spacing gamma sigma x_range"),
        read(PAIR.detectors, "sites gamma sigma") | read(PAIR.potential, "omega"),
        read(PAIR.initial, "x k sigma dimension") | read(vortex, "lz omega"),
        read(cat, "amplitudes") | read(mixed, "weights") | read(lump, "x_range"),
        [opened.state == mixed, opened.where(1, 0), mixed.states[0] == cat, lump.psi(1.0)],
    ]
    found["variant"] = dataclasses.replace(PAIR, potential=None).potential
    return found


def system():
    built = PAIR.build(t_max=1, grid=GRID)
    return {
        "grid": read(built.grid, "x_range points k_center x k"),
        "system": [isinstance(built, qm.System), built.model == PAIR, built.t_max, built.sites],
        "levels": built.H.eigenenergies()[:5],
        "c_ops": [c.tr() for c in built.c_ops],
        "state0": np.abs(built.state0.full()[:, 0]),
        "observables": {n: (o * built.state0.proj()).tr() for n, o in built.observables.items()},
    }


def ensembles():
    found = {}
    for engine in ("qutip", "renewal"):
        result = qm.mesolve(
            model=PAIR, times=[0, 1], engine=engine, grid=GRID, store_states=True, progress=False
        )
        found[engine] = read(result, "times engine mean std sem rate density") | {
            "kept": [result.model == PAIR, result.grid == GRID],
            "purity": [state.purity() for state in result.states],
            "qutip": result.qutip and read(result.qutip, "times e_data"),
            "readout": read(result.readout, "times rate mean std"),
            "sites": sorted(np.c_[result.readout.sites, result.readout.site_rate.T].tolist()),
        }
    return found


def samples():
    exact, found = qm.mesolve(PAIR, [0.5, 1], **QUIET), {}
    for engine in ("qutip", "renewal"):
        shared = {"seed": 3, "engine": engine, "grid": GRID, "progress": False}
        run = qm.mcsolve(
            model=PAIR, times=[0.5, 1], ntraj=200, store_states=True, workers=1, **shared
        )
        with ThreadPoolExecutor(1) as executor:
            again = qm.mcsolve(PAIR, [0.5, 1], 200, executor=executor, checkpoint=engine, **shared)
        report, one = qm.compare(a=exact, b=run, alpha=1e-3), run.trajectory(i=-1, times=[0])
        found[engine] = read(run, "times engine ntraj seed") | {
            "same": [again.clicks == run.clicks, one.model == PAIR, one.grid == GRID],
            "shapes": [run.density.shape, run.states[0].shape, list(run.sem), list(run.std)],
            "clicks": read(run.clicks, "ntraj t_max") | {"own": one.clicks.ntraj},
            "qutip": run.qutip and run.qutip.num_trajectories,
            "report": read(report, "alpha threshold times agree"),
            "names": [list(report.scores), list(report.deviations), report.b is run, bool(report)],
            "trajectory": read(one, "times mean std rate density") | {"ket": one.states[0].isket},
        }
    return found


def records():
    readout = CLICKS.readout(bin_width=0.8)
    fitted = qm.fit(model=PAIR, clicks=CLICKS, free=["gamma"])
    return {
        "clicks": read(CLICKS, "trajectory t x k ntraj t_max") | {"len": len(CLICKS)},
        "readout": read(readout, "times site_rate sites rate mean std"),
        "class": isinstance(readout, qm.Readout),
        "velocities": [CLICKS.velocities(), CLICKS.velocities(start=0.5)],
        "likelihood": qm.log_likelihood(model=PAIR, clicks=CLICKS),
        "rescaled": read(qm.time_rescaling(model=PAIR, clicks=CLICKS), "waits statistic pvalue"),
        "fit": read(fitted, "log_likelihood converged message"),
        # The search stops within 0.003 standard errors of the top.
        "rounded": np.round([fitted.values["gamma"], fitted.errors["gamma"]], 1),
        "fitted": [fitted.covariance.shape, fitted.model.initial == PAIR.initial],
        "profile": fitted.profile(name="gamma", values=[0.5, 2]),
    }


def waits():
    first = qm.first_click(model=PAIR, times=[0.5, 1], grid=GRID)
    single = qm.Model(qm.Detectors([(0, 4)], 2), qm.Gaussian(0, 4))
    return {
        "first": read(first, "times survival sites site_pdf site_intensity density pdf intensity"),
        "kept": [first.model == PAIR, first.grid == GRID],
        "escape": dataclasses.asdict(qm.escape(model=single, horizon=3)),
        "delay": dataclasses.asdict(qm.retardation(model=ROW, window=(1, 3))),
    }


def files():
    model = dataclasses.replace(PAIR, potential=well)
    qm.save(obj=qm.mcsolve(model, [0.1], 2, seed=1, **QUIET), path="run.h5")
    loaded = qm.load(path="run.h5", functions={"potential": well})
    CLICKS.to_csv(path="clicks.csv")
    Path("bare.csv").write_text("trajectory,t,x,k\n0,0.5,1,2\n")
    return {
        "loaded": [loaded.model == model, loaded.model.potential is well, loaded.seed],
        "replayed": loaded.trajectory(0, [0]).mean,
        "text": Path("clicks.csv").read_text(),
        "table": read(qm.read_clicks(path="bare.csv", ntraj=3, t_max=1), "t x k ntraj t_max"),
    }


def troubles():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qm.mesolve(ROW, [2], grid=qm.Grid((-8, 10), 64, 5), **QUIET)
    try:
        qm.mcsolve(ROW, [4], 10**12, **QUIET)
    except qm.TooLargeError as error:
        refused = isinstance(error, MemoryError)
    warned = {warning.category for warning in caught} == {qm.TruncationWarning}
    return [warned, refused, issubclass(qm.TruncationWarning, UserWarning), type(qm.__version__)]


def pictures():
    import matplotlib.pyplot as plt

    def fresh():
        return plt.figure().add_subplot()

    plot, times = qm.plot, [0, 0.5, 1]
    exact, run = qm.mesolve(PAIR, times, **QUIET), qm.mcsolve(PAIR, times, 50, seed=1, **QUIET)
    ket, one = PAIR.build(0, GRID).state0, run.trajectory(0)
    drawn = [
        plot.comparison(report=qm.compare(exact, run), names=["rate"], ax=fresh())[0],
        plot.density(result=exact, t=0.5, ax=fresh()),
        plot.trajectory(trajectory=one, ax=fresh()),
        plot.histogram(clicks=CLICKS, of="k", bins=5, ax=fresh()),
        plot.tracks(clicks=CLICKS, which=[0, 2], of="k", ax=fresh()),
        plot.readout(readout=exact.readout, name="std_x", ax=fresh(), color=plot.COLORS[1]),
        plot.husimi(state=ket, t=None, grid=GRID, axis=0, ax=fresh()),
        plot.wigner(state=one, t=0.5, grid=None, axis=0, ax=fresh()),
        plot.profile(fit=qm.fit(PAIR, CLICKS), name="gamma", values=[0.5, 1], ax=fresh()),
        plot.rescaling(rescaling=qm.time_rescaling(PAIR, CLICKS), ax=fresh()),
    ]
    plot.animate(trajectory=one, fps=5, ax=fresh()).save("film.gif")
    return {
        "drawn": [ax.has_data() for ax in drawn],
        "curves": [drawn[4].lines[0].get_xydata(), drawn[5].lines[0].get_ydata()],
        "film": Path("film.gif").read_bytes()[:3].decode(),
        "explorer": type(plot.explorer(gamma=2, spacing=6, k=1, omega=0)).__name__,
        "colors": plot.COLORS,
    }


def figures():
    paper, sample = qm.paper, {"ntraj": 200, "seed": 2}
    binned = {"t_max": 1, "bin_width": 0.1, **sample}
    drawn = [
        paper.figure1(spacing=4, gamma=5, times=(0, 0.1)),
        paper.figure2(spacing=4, gamma=1, k=2, x=2, t_max=1, seed=2),
        paper.figure3(lz=4, spacing=0.8, gamma=0.02, t_max=1, **sample),
        paper.figure4(distances=(1,), until=5),
        paper.figure5(gammas=(1, 2), velocities=(3, 4), v=3, gamma=2),
        paper.figure6(spacing=4, gamma=2, v=4, **binned),
        paper.figure7(distance=3, gamma=2, v=4, **binned),
        paper.figure8(gammas=(2,), spacing=4, v=4, **sample),
        paper.figure9(spacings=(3,), gamma=2, k=3, **binned),
    ]
    return [type(figure).__name__ for figure in drawn]


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            return main(line.split()), output.getvalue()
        except SystemExit as stop:
            return stop.code, output.getvalue()


def commands():
    CLICKS.to_csv("clicks.csv")
    short = "compare --t-max 0.5 --times 3 --ntraj 1e2 --seed 4 --workers 1 --alpha 0.001"
    exact = "--engine qutip renewal --solvers mesolve mesolve"
    lines = [
        f"{short} {exact} --spacing 4 --gamma 2 --k-cut 6 --sigma 0.8 --x 1 --k 2 --save a.h5",
        f"{short} --site 0 0 --site 1 0 --x0 1 --k0 0 --omega 1 --plot a.png",
        f"{short} --engine renewal --sample-gamma 9",
        "compare --gamma -1",
        "fit clicks.csv --site 0 0 --site 1 0.5 --k 0 --omega 1 --free gamma --ntraj 5 --t-max 2 "
        "--spacing 3 --gamma 2 --sigma 0.8 --x 0.5 --plot b.png",
        "figures 4 --out drawn --quick",
        "show a.h5",
        "describe a.h5",
        "--version",
    ]
    return {
        "status": [command(line)[0] for line in lines],
        "saved": read(qm.load("a.h5").a, "times engine mean std rate"),
        "written": [Path(name).exists() for name in ("a.png", "b.png", "drawn/figure4.png")],
    }


def signatures():
    """For each public function and class: the name, kind and default of each argument."""
    rooms = {"": qm, "plot.": qm.plot, "paper.": qm.paper}
    things = {f"{at}{n}": getattr(room, n) for at, room in rooms.items() for n in room.__all__}
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
        ]
        if callable(thing) and not name.endswith(("Error", "Warning"))
        else []
        for name, thing in things.items()
    }


def flags():
    return {
        name: sorted(set(re.findall(r"--[a-z][-a-z0-9]*", command(f"{name} --help")[1])))
        for name in ("", "compare", "figures", "fit", "show")
    }


STEPS = [parts, system, ensembles, samples, records, waits, files, troubles, pictures, commands]


def plain(value):
    """As JSON holds it."""
    if hasattr(value, "items"):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag] if abs(value.imag) > 1e-9 else value.real)
    if isinstance(value, float):
        return round(value, 9)
    return value.__name__ if isinstance(value, type) else value


if __name__ == "__main__":
    found = {step.__name__: plain(step()) for step in [*STEPS, figures, signatures, flags]}
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in found.items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
