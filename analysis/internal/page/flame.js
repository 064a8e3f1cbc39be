"use strict";
// A phone has no pointer for a box's figures, and no room for most names. A tap widens the box to the whole graph, and names it.
for (const flame of document.querySelectorAll(".flame")) {
  const boxes = [...flame.children].map(box => ({box, left: parseFloat(box.style.left), width: parseFloat(box.style.width)}));
  const caption = Object.assign(document.createElement("p"), {className: "note", role: "status", textContent: "Click or tap a box to widen it, and the top box to return."});
  flame.before(caption);
  flame.onclick = e => {
    const chosen = boxes.find(b => b.box === e.target);
    if (!chosen?.width) return;
    caption.textContent = chosen.box.title;
    for (const {box, left, width} of boxes) {
      const [from, to] = [left, left + width].map(edge => Math.min(Math.max((edge - chosen.left) / chosen.width, 0), 1));
      Object.assign(box.style, {left: 100 * from + "%", width: 100 * (to - from) + "%", display: to - from > 0.001 ? "" : "none"});
    }
  };
}
