// The coverage map. The server paints each view; until that arrives, the pictures already here are stretched.

const version = new URL(import.meta.url).search;
const [{ watchGestures }, { Basemap }] = await Promise.all([
  import(`./gestures.js${version}`),
  import(`./basemap.js${version}`),
]);

const DENSITY = 2;
const WIDEST = 3000;
const SETTLE_MS = 150;
const CLICK_REACH = 8;

class CoverageMap {
  constructor(element) {
    this.element = element;
    this.settings = JSON.parse(element.dataset.map);
    this.canvas = element.querySelector("canvas");
    this.note = element.querySelector(".map-note");
    this.basemap = this.settings.basemap && new Basemap(this.settings.basemap, () => this.paint());
    watchGestures(this.canvas, this);
    for (const button of element.querySelectorAll("[data-zoom]")) {
      const factor = Number(button.dataset.zoom);
      button.addEventListener("click", () => (factor ? this.zoom(factor) : this.reset()));
    }
    new ResizeObserver(() => this.resize()).observe(this.canvas);
  }

  resize() {
    ({ clientWidth: this.width, clientHeight: this.height } = this.canvas);
    Object.assign(this.canvas, { width: this.width * DENSITY, height: this.height * DENSITY });
    const { extent } = this.settings;
    const wasZoomed = this.isZoomed;
    // A step is the map distance across one pixel.
    this.widestStep = Math.max(extent.width / this.width, extent.height / this.height);
    if (wasZoomed) this.pan(0, 0);
    else this.reset();
  }

  get isZoomed() {
    return this.step < this.widestStep;
  }

  reset() {
    const { extent } = this.settings;
    this.step = this.widestStep;
    this.left = extent.left + (extent.width - this.width * this.step) / 2;
    this.top = extent.top + (extent.height - this.height * this.step) / 2;
    this.moved();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const step = Math.max(this.step / factor, this.settings.closestStep);
    if (step >= this.widestStep) return this.reset();
    this.left += x * (this.step - step);
    this.top += y * (this.step - step);
    this.step = step;
    this.pan(0, 0);
  }

  pan(across, down) {
    const { extent } = this.settings;
    const within = (start, pixels, low, size) => {
      const half = (pixels * this.step) / 2;
      return Math.min(Math.max(start + half, low), low + size) - half;
    };
    this.left = within(this.left - across * this.step, this.width, extent.left, extent.width);
    this.top = within(this.top - down * this.step, this.height, extent.top, extent.height);
    this.moved();
  }

  async pick(x, y) {
    const place = { x: this.left + x * this.step, y: this.top + y * this.step, span: CLICK_REACH * this.step };
    try {
      this.note.textContent = (await (await fetch(address(this.settings.unitUrl, place))).json()).text;
    } catch {
      this.note.textContent = "That could not be looked up. Reload the page to try again.";
    }
  }

  moved() {
    this.element.classList.toggle("zoomed", this.isZoomed);
    this.note.textContent = "";
    this.paint();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.fetchView(), this.whole ? SETTLE_MS : 0);
  }

  async fetchView() {
    const density = Math.min(DENSITY, WIDEST / Math.max(this.width, this.height));
    const view = { x: this.left, y: this.top, span: this.width * this.step };
    const size = { width: Math.floor(this.width * density), height: Math.floor(this.height * density) };
    const picture = (this.wanted = { ...view, image: new Image() });
    picture.image.src = address(this.settings.pictureUrl, { ...view, ...size });
    try {
      await picture.image.decode();
    } catch {
      this.note.textContent = "The map could not be drawn. Reload the page to try again.";
      return;
    }
    this.whole ??= picture;
    if (picture !== this.wanted) return;
    this.latest = picture;
    this.paint();
    this.element.dataset.drawn = view.span;
  }

  paint() {
    const context = this.canvas.getContext("2d");
    context.setTransform(DENSITY, 0, 0, DENSITY, 0, 0);
    context.globalCompositeOperation = "source-over";
    context.globalAlpha = this.basemap ? 0.7 : 1;
    context.clearRect(0, 0, this.width, this.height);
    for (const { x, y, span, image } of [this.whole, this.latest].filter(Boolean)) {
      const width = span / this.step;
      const box = [(x - this.left) / this.step, (y - this.top) / this.step, width, (width * image.height) / image.width];
      context.clearRect(...box);
      context.drawImage(image, ...box);
    }
    context.globalAlpha = 1;
    this.paintScale(context);
    context.globalCompositeOperation = "destination-over";
    if (this.basemap) this.basemap.paint(context, this);
  }

  paintScale(context) {
    const { onEarth, scale } = this.settings;
    const middle = this.top + (this.height * this.step) / 2;
    const perPixel = (this.step * scale) / (onEarth ? Math.cosh(Math.PI * (1 - 2 * middle)) : 1);
    const power = 10 ** Math.floor(Math.log10(100 * perPixel));
    const length = power * [5, 2, 1].find((times) => times * power <= 100.001 * perPixel);
    const label = `${length.toLocaleString("en", { maximumSignificantDigits: 1 })} ${onEarth ? "km" : "units"}`;
    Object.assign(context, { font: `12px ${getComputedStyle(this.canvas).fontFamily}`, fillStyle: "#ffffffd0" });
    context.fillRect(6, this.height - 34, Math.max(length / perPixel, context.measureText(label).width) + 12, 28);
    context.fillStyle = "#17242b";
    context.fillRect(12, this.height - 14, length / perPixel, 2);
    context.fillText(label, 12, this.height - 19);
  }
}

function address(base, parameters) {
  const url = new URL(base, location.href);
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return url;
}

for (const element of document.querySelectorAll("[data-map]")) new CoverageMap(element);
