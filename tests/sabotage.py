"""Breaks what each check in the book checks, and requires the check to fail: `make sabotage`.

Each fault is a piece of a chapter's code and what to put in its place. Every fault must trip an
assert, and every cell with an assert must be tripped by some fault.
"""

import contextlib
import io
import os
import sys
import traceback
import warnings
from pathlib import Path

import jupytext
import numpy as np

BOOK = Path(__file__).resolve().parents[1] / "notebooks"
FAULTS = {
    1: [
        ("precision = 1 / P + 1 / R", "precision = 1 / P + R"),
        ("P - K @ S @ K.T", "P - K @ K.T"),
        ('"right": 1.0', '"right": 1.5'),
        ("ratio = 2 * k + s**2 / ratio", "ratio = 2 * k + s / ratio"),
        ("return W * self.gamma", "return self.gamma"),
        ("return self.tilt - ratio", "return -ratio"),
        ("R=np.eye(seen.sum())", "R=2 * np.eye(seen.sum())"),
    ],
    2: [
        ("log_w - ((y - x) ** 2).sum(axis=1) / 2", "log_w - ((y - x) ** 2).sum(axis=1)"),
        ("np.sqrt(3) / 2 * np.exp(-1 / 3)", "np.sqrt(3) / 2"),
        ("surprise @ K.T + noise", "surprise @ K.T + noise / 2"),
    ],
    3: [
        ("tau = 2 * sum(", "tau = sum("),
        ("accept(log_pi(new) - log_pi(x), rng)", "accept(2 * (log_pi(new) - log_pi(x)), rng)"),
        ("log_likelihood(new_x) - log_likelihood(x)", "0"),
        (
            "(new_a, x) if accept(log_transition(x, new_a) - log_transition(x, a)",
            "(new_a, x) if accept(0",
        ),
        ("(1 if rng.random() < 0.5 else -1)", "(1 if rng.random() < 0.7 else -1)"),
        ("range(N + N // 10)", "range(N)"),
    ],
    4: [
        ("/ R * y + A * start)", "/ R * y)"),
        ("e = h - H @ scout", "e = h"),
        ("@ Pj + A @ start)", "@ Pj)"),
        (" * np.linalg.det(C)", ""),
        ("P_lam @ j + A @ m_lam", "P_lam @ j"),
    ],
    5: [
        ("return x + jump", "return start"),
        ("(xi @ xi - xi_back @ xi_back) / 2", "0"),
        ("(p @ p - new_p @ new_p) / 2", "0"),
        (" - np.diag(inverse)", ""),
        (" + (new @ new - z @ z) / 2", ""),
    ],
    6: [
        ("+ 2 * b * xi", "+ b * xi"),
        ("x, u, here = x2, new_u, beyond", "x, here = x2, beyond"),
        ("(np.exp(beyond - here) - np.exp(there - here)) / (1 - np.exp(there - here))", "1"),
        ("u = on_sphere(2, 0.3, rng)", "u = np.array([0.0, 0.3])"),
        ("-u, u), 1.0", "-u, u), 5.0"),
    ],
    7: [
        ("down.sum() / (m[i] + up.sum())", "1.0"),
        ("DiscreteZigZag(1.0, 40, ratio)", 'DiscreteZigZag(1.0, 40, "printed")'),
        ("rejected / rejected.sum()", "(rejected > 0) / np.sum(rejected > 0)"),
        ("np.sum(self.y * x / 3 - np.exp(x / 3))", "np.sum(self.y * x / 2 - np.exp(x / 3))"),
        ("x = dzz(x, partial(now.log_phi, a), partial(now.g, a), now.M_inverse, rng)", "pass"),
        ("return self.M_inverse.T @ (", "return -self.M_inverse.T @ ("),
        ("t_function(start, kick.Q, y", "t_function(start, V, y"),
        ("float(np.all(m >= 0))", "1.0"),
    ],
    8: [
        ("draws[:, None]).mean() / 2", "draws[:, None]).mean()"),
        ("one.query(\"method == 'kf'\")", "one.query(\"method == 'smhmc'\")"),
        ("(1 + level) / 2", "level"),
        ("2**0.5 * sd", "sd"),
    ],
    9: [
        ("(stuck[-1] + v) + v", "stuck[-1] + v"),
        ("g = curvature - 1 / 2", "g = curvature"),
        ("[a - a_bar, z - z_bar]", "[z - z_bar, a - a_bar]"),
        (
            'summed = smcmc.run_filter(counts, y, "gaussian-sum")',
            'summed = smcmc.run_filter(counts, y, "enkf", seed=0)',
        ),
        ("kappa * m + kappa**2 * np.diag(V) / 2", "kappa * m"),
        ("(y1 - curvature - curvature", "(y1 - curvature"),
    ],
    10: [
        ("log_phi(x) + delta * m[~flips].sum()", "log_phi(x)"),
        ("z @ z / 2 + c", "z @ z / 2"),
        ("log_phi(x) + total", "log_phi(x)"),
    ],
    11: [
        (
            'run_filter(vehicle, readings, "lagged-smcmc"',
            'run_filter(vehicle, 1.1 * readings, "lagged-smcmc"',
        ),
        (
            "robust = smcmc.run_filter(glitchy",
            "robust = smcmc.run_filter(smcmc.Model(roughly, drive, position)",
        ),
        ('run_filter(positive, low, "lagged-smcmc"', 'run_filter(positive, low, "ukf"'),
        ("smcmc.Model(smcmc.Initial(0, 4),", "smcmc.Model(smcmc.Initial(1, 0.1),"),
        ("run_filter(learner, readings,", 'run_filter(learner, readings, "ekf",'),
        ("y * z - np.logaddexp(0, z)", "y * z"),
    ],
    12: [
        ("stats.norm.pdf(grid, 0, Q**0.5)", "stats.norm.pdf(grid, 0, Q)"),
        ("np.sqrt(P + R)", "np.sqrt(P)"),
    ],
    13: [
        ("axis=1) <= h\n        squared", "axis=1) < h\n        squared"),
        (
            "x, y = small.simulate(2, rng)",
            "x, y = smcmc.linear_gaussian_network(400, 2).simulate(2, rng)",
        ),
        ("F[0, 0] += matrix[p, o] * b", "F[0, 0] += 0"),
        ("positions[k], axis=1) <= h)", "positions[k], axis=1) <= h / 4)"),
    ],
    14: [
        ("np.log(2 * np.pi * (P + R))", "np.log(2 * np.pi * R)"),
        ("log_phi - q.logpdf(z)", "log_phi - q.logpdf(peak)"),
        ("np.r_[1, np.full(t, Q)]", "np.r_[1, np.full(t, 1)]"),
        ("np.diag(np.linalg.inv(curvature))", "1 / np.diag(curvature)"),
    ],
    "appendix": [("0.9**2 * P + Q", "0.9 * P + Q")],
}


def tripped(cells, old, new):
    """The numbers of the cells whose asserts fail once `old` is replaced."""
    if sum(cell.count(old) for cell in cells) != 1:
        sys.exit(f"the chapter must have this exactly once: {old}")
    names, found = {}, set()
    for number, cell in enumerate(cells):
        try:
            with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
                exec(compile(cell.replace(old, new), str(number), "exec"), names)
        except AssertionError as error:
            found.add(int(traceback.extract_tb(error.__traceback__)[-1].filename))
        except Exception:
            if not found:  # later cells may well stumble over a fault that was caught
                raise
    return found


def complaints(chapter):
    (script,) = BOOK.glob(f"{chapter:02}*.py")
    cells = [
        cell.source
        for cell in jupytext.read(script).cells
        if cell.cell_type == "code" and "plot" not in cell.metadata.get("tags", [])
    ]
    unproven = {number for number, cell in enumerate(cells) if "assert " in cell}
    print(f"{script.stem}: {len(unproven)} checks, {len(FAULTS[chapter])} faults", flush=True)
    for old, new in FAULTS[chapter]:
        if not (found := tripped(cells, old, new)):
            yield f"chapter {chapter} does not notice {new!r} in place of {old!r}"
        unproven -= found
    for number in sorted(unproven):
        yield f"chapter {chapter}: no fault trips this check:\n{cells[number]}"


if __name__ == "__main__":
    os.environ |= {"TQDM_DISABLE": "1", "MPLBACKEND": "Agg"}
    sys.path.insert(0, str(BOOK))
    warnings.simplefilter("ignore")
    chosen = [int(word) if word.isdigit() else word for word in sys.argv[1:]] or list(FAULTS)
    sys.exit("\n".join(line for chapter in chosen for line in complaints(chapter)) or None)
