// Turns drags, pinches, the wheel and keys into calls of a map's pan, zoom and pick.

const CLICK_SLIP = 5;
const ARROWS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const ZOOMS = { "+": 2, "=": 2, "-": 0.5 };

export function watchGestures(canvas, map) {
  const pointers = new Map();
  let travelled = 0;

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    if (!pointers.size) travelled = 0;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = grip(pointers);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    const after = grip(pointers);
    travelled += Math.hypot(after.x - before.x, after.y - before.y);
    map.pan(after.x - before.x, after.y - before.y);
    if (before.spread && after.spread) map.zoom(after.spread / before.spread, after.x, after.y);
  });
  for (const ending of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(ending, (event) => pointers.delete(event.pointerId));
  }
  canvas.addEventListener("click", (event) => {
    if (travelled < CLICK_SLIP) map.pick(event.offsetX, event.offsetY);
  });
  canvas.addEventListener("dblclick", (event) => map.zoom(2, event.offsetX, event.offsetY));
  canvas.addEventListener("wheel", (event) => {
    // Until the map is in use, the wheel scrolls the page.
    if (!event.ctrlKey && document.activeElement !== canvas) return;
    event.preventDefault();
    map.zoom(2 ** (-event.deltaY / (event.deltaMode ? 8 : 250)), event.offsetX, event.offsetY);
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) map.pan(...ARROWS[event.key]);
    else if (event.key in ZOOMS) map.zoom(ZOOMS[event.key]);
    else if (event.key === "Enter") map.pick(map.width / 2, map.height / 2);
    else return;
    event.preventDefault();
  });
}

function grip(pointers) {
  const [[x1, y1], [x2, y2] = [x1, y1]] = pointers.values();
  return { x: (x1 + x2) / 2, y: (y1 + y2) / 2, spread: Math.hypot(x2 - x1, y2 - y1) };
}
