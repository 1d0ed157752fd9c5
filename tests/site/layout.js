// It runs in a page, and lists what a reader could not read there.

export function faults() {
  const article = document.querySelector("article");
  const all = (kind) => [...article.querySelectorAll(kind)].filter((one) => one.checkVisibility());
  const found = [];
  const report = (fault, where, text) => {
    found.push(`${fault}: ${where.closest("section")?.id}: ${text.slice(0, 60)}`);
  };
  const wraps = (piece) => {
    const boxes = [...piece.getClientRects()];
    return boxes.some((box) => box.top >= boxes[0].bottom - 2);
  };

  const room = article.getBoundingClientRect().right + 5; // with a shadow
  for (const one of all("table, mjx-math, img, figure, code, a")) {
    if (!one.closest("pre, .sig") && one.getBoundingClientRect().right > room) {
      report("cut off", one, one.textContent || one.parentElement.textContent);
    }
  }
  for (const one of all("mjx-container.shrunk")) {
    if (one.style.zoom < 0.6) report("tiny formula", one, `${one.style.zoom} ${one.textContent}`);
  }
  for (const row of all(".cell_output .row")) {
    if (wraps(row)) report("wrapped row", row, row.textContent);
  }
  for (const one of all("p, li")) {
    const item = one.textContent.match(/\n *([-*]|\d\.) +\S.*/);
    if (item && !one.querySelector("p, pre")) report("collapsed list", one, item[0].trim());
  }
  for (const joint of article.querySelectorAll("wbr")) {
    const [before, after] = [joint.previousSibling.textContent, joint.nextSibling.textContent];
    if (/^L?EDH\)/.test(after)) report("split word", joint, before.slice(-20) + after);
  }
  const [texts, range] = [document.createTreeWalker(article, NodeFilter.SHOW_TEXT), new Range()];
  while (texts.nextNode()) {
    const text = texts.currentNode;
    if (text.parentElement.closest("pre, mjx-container")) continue;
    const markup = text.data.match(/\]\([\w./#-]+\)|\*\*\w[^*]*\*\*/);
    if (markup && !text.parentElement.closest("code, .sig")) {
      report("raw Markdown", text.parentElement, markup[0]);
    }
    for (const word of text.data.matchAll(/[\p{sc=Latin}\p{sc=Greek}\d]{2,}/gu)) {
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      if (wraps(range)) report("split word", text.parentElement, word[0]);
    }
  }
  return found;
}
