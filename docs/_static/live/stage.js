// What the live figures share: panels to draw on, sliders, captions, and a clock that can pause.

const SIDE = 300; // of a panel, in the units that it is drawn in
const MARGIN = 8;
const FRAME = 33; // milliseconds

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class Panel {
  constructor(parent, title, [left, right], [bottom, top]) {
    const box = element(parent, "div", { className: "panel" });
    element(box, "strong", { textContent: title });
    this.canvas = element(box, "canvas", { width: 2 * SIDE, height: 2 * SIDE, role: "img" });
    this.canvas.setAttribute("aria-label", title);
    this.text = element(box, "p");
    this.pen = this.canvas.getContext("2d");
    this.pen.scale(2, 2);
    const along = (share) => MARGIN + share * (SIDE - 2 * MARGIN);
    const [width, height] = [right - left, top - bottom];
    this.place = ([x, y]) => [along((x - left) / width), along((top - y) / height)];
  }

  clear(text) {
    this.pen.clearRect(0, 0, SIDE, SIDE);
    this.text.textContent = text;
    this.style = getComputedStyle(this.canvas);
  }

  // A colour is one of the names in live.css, which follow the page's theme.
  begin(colour) {
    this.pen.strokeStyle = this.pen.fillStyle = this.style.getPropertyValue(`--live-${colour}`);
    this.pen.beginPath();
  }

  line(points, colour, width = 1) {
    this.begin(colour);
    Object.assign(this.pen, { lineWidth: width, lineJoin: "round" });
    points.forEach((point) => this.pen.lineTo(...this.place(point)));
    this.pen.stroke();
  }

  dot(point, colour, radius) {
    this.begin(colour);
    this.pen.arc(...this.place(point), radius, 0, 2 * Math.PI);
    this.pen.fill();
  }

  // The image of a circle about the origin, under a function of its points.
  ring(through, colour = "faint") {
    const angles = Array.from({ length: 91 }, (_, k) => (k * Math.PI) / 45);
    this.line(angles.map((angle) => through([Math.cos(angle), Math.sin(angle)])), colour, 1.5);
  }
}

export class Stage {
  constructor(name, whatToTry) {
    this.figure = Object.assign(document.createElement("figure"), { className: `live ${name}` });
    this.panels = element(this.figure, "div", { className: "panels" });
    this.controls = element(this.figure, "div", { className: "controls" });
    element(this.figure, "figcaption", { textContent: whatToTry });
    this.changed = this.draw = () => {};
  }

  panel(title, across, up = across) {
    return new Panel(this.panels, title, across, up);
  }

  // It moves through `values`, from the one numbered `first`. Returns a function for the value.
  slider(name, values, first, written = String) {
    const label = element(this.controls, "label");
    const text = element(label, "span");
    const input = element(label, "input", { type: "range", max: values.length - 1, value: first });
    const value = () => values[input.valueAsNumber];
    const show = () => {
      text.textContent = `${name}: ${written(value())}`;
      input.setAttribute("aria-valuetext", written(value()));
    };
    input.addEventListener("input", () => (show(), this.changed(), this.draw()));
    show();
    return value;
  }

  button(text, action) {
    const button = element(this.controls, "button", { type: "button", textContent: text });
    button.addEventListener("click", () => (action(), this.draw()));
    return button;
  }

  // Calls `tick` for each frame in view. For a reader who wants less motion, it waits to be asked.
  animate(tick) {
    const calm = matchMedia("(prefers-reduced-motion: reduce)");
    let [playing, inView] = [false, false];
    function play(wanted) {
      playing = wanted;
      toggle.textContent = playing ? "Pause" : "Play";
    }
    const toggle = this.button("", () => play(!playing));
    this.button("Skip ahead", () => Array.from({ length: 100 }, tick));
    play(!calm.matches);
    calm.addEventListener("change", () => play(!calm.matches));
    new IntersectionObserver((seen) => (inView = seen.at(-1).isIntersecting)).observe(this.figure);
    setInterval(() => playing && inView && (tick(), this.draw()), FRAME);
  }

  // `changed` starts again from the controls' values, and `draw` shows how things stand.
  replace(picture, changed, draw) {
    Object.assign(this, { changed, draw });
    changed();
    picture.replaceWith(this.figure);
    draw();
    new MutationObserver(draw).observe(document.body, { attributeFilter: ["data-theme"] });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  }
}
