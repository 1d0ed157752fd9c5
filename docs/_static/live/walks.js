// Chapter 7: DZZ beside DBPS on a standard Gaussian, and how many of their second tries pass.

import { generator } from "./random.js";
import { advance, bounce, flip, onSphere } from "./samplers.js";
import { Stage } from "./stage.js";
import { dot, filled, plus, scaled } from "./vectors.js";

const DIMENSIONS = [2, 3, 4, 8, 16, 32, 64, 100, 256];
const STEPS = [0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5];
const HEAD_START = 150; // rounds, so that a paused figure has something to show
const KEPT = 300; // points of the path

const unit = (a) => scaled(1 / Math.sqrt(dot(a, a)), a);

export default function walks(picture) {
  const stage = new Stage(
    "walks",
    "Raise the dimension, and watch the share of second tries that pass. DZZ soon shuttles on " +
      "one line. Can a shorter step rescue it? Neither draws a new velocity until you restart.",
  );
  const panels = ["DZZ", "DBPS"].map((title) => stage.panel(title, [-2.2, 2.2]));
  const dimension = stage.slider("Dimension", DIMENSIONS, 0);
  const step = stage.slider("Step length", STEPS, 4);
  let [seed, runs, shadow] = [0, [], null];

  function tick() {
    for (const run of runs) {
      run.walker = advance(run.walker, run.turn, run.rng);
      run.counts[run.walker.outcome] += 1;
      run.path = [...run.path.slice(-KEPT), shadow(run.walker.x)];
    }
  }

  function start() {
    const [d, rng] = [dimension(), generator(seed)];
    const walker = { x: filled(d, rng.normal), u: onSphere(d, step(), rng) };
    // The plane that holds the centre, the start and the first step, in units of √d.
    const along = unit(walker.u);
    const across = unit(plus(walker.x, along, -dot(walker.x, along)));
    shadow = (x) => scaled(1 / Math.sqrt(d), [dot(x, along), dot(x, across)]);
    runs = [flip, bounce].map((turn) => {
      const counts = { straight: 0, turned: 0, reversed: 0 };
      return { turn, walker, counts, rng: generator(seed + 1), path: [shadow(walker.x)] };
    });
    Array.from({ length: HEAD_START }, tick);
  }

  function draw() {
    runs.forEach(({ path, counts: { turned, reversed } }, k) => {
      const tries = turned + reversed;
      const share = tries ? ` (${((100 * turned) / tries).toFixed(0)}%)` : "";
      panels[k].clear(`${turned} of ${tries} second tries have passed${share}`);
      panels[k].ring((point) => point);
      panels[k].line(path, "first");
      panels[k].dot(path.at(-1), "second", 4);
    });
  }

  stage.animate(tick);
  stage.button("Restart", () => ((seed += 2), start()));
  stage.replace(picture, start, draw);
}
