// Web Mercator tiles from the server that the instance's settings name.

const TILE_PIXELS = 256;
const DEEPEST = 18;
const MOST_KEPT = 200;

export class Basemap {
  constructor(template, onload) {
    Object.assign(this, { template, onload, tiles: new Map() });
  }

  paint(context, { left, top, width, height, step }) {
    const z = Math.min(DEEPEST, Math.max(0, Math.round(-Math.log2(step * TILE_PIXELS))));
    const count = 2 ** z;
    const side = 1 / count / step;
    for (let y = Math.max(0, Math.floor(top * count)); y < Math.min(1, top + height * step) * count; y++) {
      for (let x = Math.floor(left * count); x < (left + width * step) * count; x++) {
        const image = this.tile(z, ((x % count) + count) % count, y);
        if (image.naturalWidth) context.drawImage(image, x * side - left / step, y * side - top / step, side, side);
      }
    }
  }

  tile(z, x, y) {
    const src = this.template.replace("{z}", z).replace("{x}", x).replace("{y}", y);
    if (!this.tiles.has(src)) {
      if (this.tiles.size >= MOST_KEPT) this.tiles.delete(this.tiles.keys().next().value);
      this.tiles.set(src, Object.assign(new Image(), { src, onload: this.onload }));
    }
    return this.tiles.get(src);
  }
}
