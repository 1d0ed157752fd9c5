// Puts a live figure in the place of each of these pictures. Without scripts, the picture stays.

const LIVE = {
  "collapse.png": "./collapse.js",
  "flow.gif": "./flow.js",
  "zigzag.gif": "./zigzag.js",
  "walks.png": "./walks.js",
};

for (const [name, module] of Object.entries(LIVE)) {
  const picture = document.querySelector(`article img[src$="/${name}"]`);
  if (picture) (await import(module)).default(picture.closest("p") ?? picture);
}
