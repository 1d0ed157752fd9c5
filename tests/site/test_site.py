"""The site in headless Chromium: its live figures, and whether every page fits the screen.

`make site-test` builds the site, installs what drives the browser, and runs these.
"""

import json
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import smcmc
from reference import ROOT
from smcmc import kernels
from smcmc.filters.methods import make_filter
from smcmc.models import Step
from smcmc_core import flows

SITE = ROOT / "build" / "book"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
NEEDS = {
    "Chromium": CHROMIUM,
    "Node.js": shutil.which("node"),
    "node_modules": (ROOT / "node_modules").exists(),
    "build/book": (SITE / "index.html").exists(),
}
LACKING = ", ".join(name for name, there in NEEDS.items() if not there)
pytestmark = pytest.mark.skipif(
    bool(LACKING), reason=f"the site was not tried, for lack of {LACKING}; see make site-test"
)
STILLS = {
    "02_collapse": "collapse.png",
    "04_flows": "flow.gif",
    "06_pdmp": "zigzag.gif",
    "07_dzz": "walks.png",
}
PHONE = {"viewport": {"width": 390, "height": 800}, "reducedMotion": "reduce"}


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def browser():
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=SITE))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    driver = [
        "node",
        ROOT / "tests/site/browser.js",
        CHROMIUM,
        f"http://127.0.0.1:{server.server_port}",
    ]
    with subprocess.Popen(driver, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as node:

        def ask(request, path="index.html", **rest):
            message = {"request": request, "path": path, **rest}
            print(json.dumps(message, default=np.ndarray.tolist), file=node.stdin, flush=True)
            answer = json.loads(node.stdout.readline())
            assert answer["complaints"] == []  # of the console, or of a request to another host
            return answer.get("found")

        yield ask
    server.shutdown()


@pytest.mark.parametrize("motion", ["no-preference", "reduce"])
@pytest.mark.parametrize("chapter", STILLS)
def test_a_live_figure_draws_and_answers_to_keys_and_touch(chapter, motion, browser):
    found = browser("play", f"notebooks/{chapter}.html", options={"reducedMotion": motion})
    assert min(found["inked"]) > 2000 and found["followsTheTheme"]
    assert found["moves"] == (motion != "reduce" and chapter in ("06_pdmp", "07_dzz"))
    assert not found["movesWhenPaused"]
    assert len(found["controls"]) > 2 and all(found["controls"].values()), found["controls"]


@pytest.mark.parametrize("chapter", STILLS)
def test_without_scripts_a_picture_stands_in(chapter, browser):
    options = {"javaScriptEnabled": False}
    assert STILLS[chapter] in browser("pictures", f"notebooks/{chapter}.html", options=options)


class Recording(np.random.Generator):
    """It keeps the numbers that it gives, by their kinds."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))
        self.given = {"uniform": [], "normal": [], "exponential": []}

    def _kept(self, kind, values):
        self.given[kind] += np.ravel(values).tolist()
        return values

    def random(self, size=None):
        return self._kept("uniform", super().random(size))

    def standard_normal(self, size=None):
        return self._kept("normal", super().standard_normal(size))

    def exponential(self, scale=1.0, size=None):
        return scale * self._kept("exponential", super().exponential(size=size))


def test_the_weights_are_the_bootstrap_filters(browser):
    parts = smcmc.GaussianTransition(0, 1), smcmc.GaussianObservation(1, 1)
    model, y = smcmc.Model(smcmc.Initial(np.zeros(8)), *parts), np.linspace(-2, 2, 8)
    method, rng = make_filter("bpf", particles=50), Recording()
    belief, _ = method.update(method.start(model, rng), Step(model, 1, y), rng)
    body = """const particles = Array.from({length: 50}, () => given.y.map(rng.normal));
              return samplers.weights(particles, given.y);"""
    found = browser("compute", body=body, given=rng.given | {"y": y})
    np.testing.assert_allclose(found, np.exp(belief.log_weights), rtol=1e-9)


def test_the_flow_is_the_librarys(browser):
    start, P, y = np.array([0.5, -1]), np.array([[3.0, 1.5], [1.5, 2.0]]), np.array([12.0, 2.0])
    parts = smcmc.GaussianTransition(1.0, P), smcmc.PoissonObservation(gain=1 / 3)
    step, sizes = Step(smcmc.Model(smcmc.Initial(start), *parts), 1, y), flows.step_sizes()
    maps = browser("compute", body="return samplers.flowMaps(...given)", given=[start, P, y])
    assert len(maps) == len(sizes) + 1
    for k, found in enumerate(maps):
        right = flows.t_function(step, start, P, sizes[:k])
        np.testing.assert_allclose([*found["C"], found["D"]], [*right.matrix, right.shift], 1e-9)


@pytest.mark.parametrize("name", ["zigzag", "bouncy"])
def test_the_gliders_turn_where_chapter_6s_do(name, browser, monkeypatch):
    """The library has these samplers only in discrete time."""
    monkeypatch.syspath_prepend(ROOT / "notebooks")
    from book import borrow

    glide, event = borrow(6, "glide", f"{name}_event")
    rng, Gamma = Recording(), np.linalg.inv([[1, 0.9], [0.9, 1]])
    glide.__globals__.update(rng=rng, Gamma=Gamma)
    corners = glide(event, 40)[1]
    body = f"""let [x, u] = [[0, 0], [1, 1]];
        return Array.from({{length: 40}}, () => {{
            const event = samplers.{name}Event(x, u, given.Gamma, rng);
            [x, u] = [x.map((at, k) => at + event.time * u[k]), event.u];
            return x;
        }});"""
    found = browser("compute", body=body, given=rng.given | {"Gamma": Gamma})
    np.testing.assert_allclose(found, corners[1:], atol=1e-7)


@pytest.mark.parametrize("d", [2, 5, 40])
@pytest.mark.parametrize(
    ("turn", "kernel", "agrees"),
    [
        ("flip", kernels.DiscreteZigZag(0.5, 400), True),
        ("bounce", kernels.DiscreteBouncyParticle(0.5, 400), True),
        ("bounce", kernels.DiscreteZigZag(0.5, 400), False),
    ],
)
def test_the_walks_take_the_librarys_steps(turn, kernel, agrees, d, browser):
    ball = kernels.Target(lambda x: -x @ x / 2, np.negative, kernels.Preconditioner(np.eye(d)), 0)
    start, rng = np.linspace(-1, 1, d), Recording()
    end, moves = kernel(start, ball, rng)
    body = f"""let walker = {{x: given.x, u: samplers.onSphere({d}, 0.5, rng)}};
        const step = () => (walker = samplers.advance(walker, samplers.{turn}, rng)).outcome;
        return [Array.from({{length: 400}}, step), walker.x];"""
    outcomes, found = browser("compute", body=body, given=rng.given | {"x": start})
    counts = outcomes.count("straight"), outcomes.count("turned")
    assert (np.allclose(found, end) and counts == (moves.accepted, moves.second_accepted)) == agrees


@pytest.mark.parametrize("width", [1300, 390])
def test_every_page_can_be_read(width, browser):
    pages = [path.relative_to(SITE).as_posix() for path in sorted(SITE.rglob("*.html"))]
    options = {"viewport": {"width": width, "height": 800}}
    found = {page: browser("faults", page, options=options) for page in pages if page[0] != "_"}
    assert len(found) > 30 and {page: faults for page, faults in found.items() if faults} == {}


@pytest.mark.parametrize(
    ("fault", "selector", "change"),
    [
        ("wrapped row", "pre", "style.whiteSpace = 'pre-wrap'"),
        ("split word", "p", "style.wordBreak = 'break-all'"),
        ("split word", "p", "innerHTML = 'DZZ(<wbr>EDH)'"),
        ("cut off", ".shrunk", "style.zoom = ''"),
        ("raw Markdown", "p", "textContent = 'See [this](there.md).'"),
        ("collapsed list", "ol", "outerHTML = '<p>First,\\n- then this.</p>'"),
    ],
)
def test_each_kind_of_fault_is_noticed(fault, selector, change, browser):
    damage = f"document.querySelectorAll('{selector}').forEach((one) => (one.{change}))"
    found = browser("faults", "notebooks/07_dzz.html", options=PHONE, damage=damage)
    assert any(text.startswith(fault) for text in found)


@pytest.mark.parametrize(("kind", "factor"), [("a.full-size img", 2), (".shrunk", 1)])
def test_a_tap_enlarges(kind, factor, browser):
    before, after = browser("enlarge", "notebooks/07_dzz.html", options=PHONE, kind=kind)
    assert after > factor * before


@pytest.mark.parametrize("chapter", STILLS)
def test_a_live_figure_fits_a_phone(chapter, browser):
    assert browser("firstView", f"notebooks/{chapter}.html", options=PHONE)["height"] < 620


def test_the_walks_first_show_the_share_that_chapter_7_measures(browser):
    notebook = (ROOT / "notebooks/07_dzz.ipynb").read_text("utf-8")
    measured = float(re.search(r"DZZ, δ = 0.5 +passes +([\d.]+)% at d = 16", notebook)[1])
    dzz, dbps = browser("firstView", "notebooks/07_dzz.html", options=PHONE)["texts"]
    assert measured / 2 < float(dzz.split("%")[0]) < 2 * measured and dbps.startswith("100.0%")


@pytest.mark.parametrize(("term", "chapter"), [("Zig-Zag", "06_pdmp"), ("resampling", "02_coll")])
def test_a_search_leads_to_where_a_term_is_introduced(term, chapter, browser):
    found = browser("search", f"search.html?q={term}")
    assert chapter in found["links"][0] and len(found["snippets"]) > 3
    assert [text for text in found["snippets"] if "\\" in text] == []
