// Tiles: the spectrograms and waveforms of single clips, for views too close for the overview.

/** The colour scale from faint to loud, as a red, a green and a blue byte for each shade. */
const COLOURS = bytesOf(run.colours);
const SHADES = 256;
const OPAQUE = 255;

// The levels of detail, from the finest on. Each serves views up to `widestS` seconds wide, with a
// window that is `windowShare` of the overview's.
const DETAIL_LEVELS = [
  { widestS: 0.6, columnsPerSecond: 1000, windowShare: 1 / 8 },
  { widestS: 8, columnsPerSecond: 200, windowShare: 1 / 2 },
  { widestS: 90, columnsPerSecond: 40, windowShare: 1 },
];
const FINEST_LEVEL = DETAIL_LEVELS[0];
const MOST_TILES_IN_VIEW = 100; // bounds the work for one view; beyond it the overview stays

/** Gives a pixel of an ImageData, counted row by row, a shade of the colour scale. */
function paintPixel(image, pixel, shade) {
  const { data } = image;
  data[4 * pixel] = COLOURS[3 * shade];
  data[4 * pixel + 1] = COLOURS[3 * shade + 1];
  data[4 * pixel + 2] = COLOURS[3 * shade + 2];
  data[4 * pixel + 3] = OPAQUE;
}

/** Returns the shade of the colour scale for a power. */
function shadeOf(power) {
  const { topDb, rangeDb } = run.scale;
  const share = 1 + (10 * Math.log10(power) - topDb) / rangeDb;
  return clamp(Math.floor((SHADES - 1) * share), 0, SHADES - 1);
}

/**
 * Makes the tile of a clip at a level of detail.
 *
 * It has the spectrogram on a `canvas`, and the `peaks` of its columns. At the finest level it also
 * has the `clip`, whose samples are drawn one by one.
 */
function makeTile(clip, level) {
  const duration = clip.end - clip.start;
  const columns = Math.ceil(duration * level.columnsPerSecond);
  const columnS = duration / columns;
  const sampleAt = (column) => {
    const position = clip.positionOf(clip.start + column * columnS);
    return Math.round(position) - clip.first;
  };
  const image = spectrogramImage(clip, level, columns, sampleAt);
  const canvas = element("canvas", { width: image.width, height: image.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return {
    canvas,
    peaks: columnPeaks(clip, columns, sampleAt),
    clip: level === FINEST_LEVEL ? clip : null,
  };
}

/** Returns the peak of each column of a clip. `sampleAt(column)` is the column's first sample. */
function columnPeaks(clip, columns, sampleAt) {
  const [left, right = left] = clip.channels;
  const peaks = new Float32Array(columns);
  for (let column = 0; column < columns; column++) {
    const stop = sampleAt(column + 1);
    for (let n = sampleAt(column); n < stop; n++) {
      const magnitude = clip.scale * Math.max(Math.abs(left[n]), Math.abs(right[n]));
      peaks[column] = Math.max(peaks[column], magnitude);
    }
  }
  return peaks;
}

/** Draws a clip's spectrogram as ImageData. `sampleAt(column)` is the column's first sample. */
function spectrogramImage(clip, level, columns, sampleAt) {
  const { rows, lowHz, topHz, windowSeconds } = run.scale;
  const length = Math.round(windowSeconds * level.windowShare * run.rate);
  const fft = new Fft(2 ** Math.ceil(Math.log2(length)));
  // A Hann window sums to length / 2, so with this factor a sine at full scale reads 1.
  const taper = tabulate(length, (n) => 4 / length * clip.scale * hann(n, length));
  const firstBins = tabulate(rows + 1, (row) => {
    const hz = lowHz * (topHz / lowHz) ** (row / rows);
    return Math.round(hz * fft.size / run.rate);
  });

  const image = new ImageData(columns, rows);
  for (let column = 0; column < columns; column++) {
    transformFrame(fft, clip, taper, sampleAt(column + 0.5));
    for (let row = 0; row < rows; row++) {
      const stopBin = Math.max(firstBins[row + 1], firstBins[row] + 1);
      const power = strongestPower(fft, firstBins[row], stopBin);
      // A shorter window lets more noise into each bin. This gives noise the overview's colour.
      const shade = shadeOf(power * level.windowShare);
      paintPixel(image, (rows - 1 - row) * columns + column, shade);
    }
  }
  return image;
}

/** Transforms the frame around sample `centre`, with the channels as real and imaginary part. */
function transformFrame(fft, clip, taper, centre) {
  const { real, imag } = fft;
  const [left, right = left] = clip.channels;
  const first = centre - (taper.length >> 1);
  real.fill(0);
  imag.fill(0);
  for (let n = 0; n < taper.length; n++) {
    real[n] = left[first + n] * taper[n];
    imag[n] = right[first + n] * taper[n];
  }
  fft.transform();
}

/**
 * Returns the greatest power in a range of bins, as the mean of two channels in one transform.
 *
 * A bin and its mirror image together hold twice the sum of the channels' powers.
 */
function strongestPower({ size, real, imag }, firstBin, stopBin) {
  let strongest = LEAST_POWER;
  for (let k = firstBin; k < stopBin; k++) {
    const mirror = (size - k) % size;
    const power = real[k] ** 2 + imag[k] ** 2 + real[mirror] ** 2 + imag[mirror] ** 2;
    strongest = Math.max(strongest, power);
  }
  return strongest / 4;
}

/**
 * The tiles and the partials of close views.
 *
 * What a drawing asks for and does not get is made afterwards, one piece at a time, so that the
 * page stays lively.
 */
class DetailCache {
  /** `redraw()` is called after each piece, and `onFailure(message)` if one cannot be made. */
  constructor(redraw, onFailure) {
    this.redraw = redraw;
    this.onFailure = onFailure;
    /** The functions that make the missing pieces, by key. */
    this.pending = new Map();
    this.isWorking = false;
    this.reset();
  }

  /** Forgets every piece, and any failure. */
  reset() {
    this.pieces = new LruCache(2 * MOST_TILES_IN_VIEW);
    this.hasFailed = false;
  }

  /** Returns a view's `level` of detail, and the `indices` of the clips that are drawn at it. */
  planFor(view) {
    const level = DETAIL_LEVELS.find(({ widestS }) => view.span <= widestS);
    const first = clipAt(view.start);
    const count = clipAt(view.end) - first + 1;
    if (!level || count * run.sounds.length > MOST_TILES_IN_VIEW) return { level, indices: [] };
    const indices = Array.from({ length: count }, (_, n) => first + n);
    return { level, indices: indices.filter(hasClip) };
  }

  /** Returns a tile. Until it is made, one of another level stands in, if there is one. */
  tile(sound, index, level) {
    const keyAt = ({ widestS }) => `${sound}/${index}/${widestS}`;
    const make = async () => makeTile(await loadClip(sound, index), level);
    const tile = this.getOrQueue(keyAt(level), make);
    if (tile) return tile;
    const standIns = DETAIL_LEVELS.map((anyLevel) => this.pieces.get(keyAt(anyLevel)));
    return standIns.find(Boolean);
  }

  /** Returns the tracks of a clip's partials, or none until they are loaded. */
  partials(index) {
    const path = `partials/${index}`;
    const load = async () => (await loadPart(path)) ?? [];
    return this.getOrQueue(path, load) ?? [];
  }

  /** Returns the piece under a key. If it is missing, `make` is queued, and this is undefined. */
  getOrQueue(key, make) {
    const piece = this.pieces.get(key);
    if (!piece && !this.hasFailed) this.pending.set(key, make);
    return piece;
  }

  /** Makes the pending pieces, and lets the browser handle its events between them. */
  async makePending() {
    if (this.isWorking) return;
    this.isWorking = true;
    try {
      while (this.pending.size) {
        const [[key, make]] = this.pending;
        const { pieces } = this; // if the cache is reset meanwhile, the piece goes with the old one
        pieces.set(key, await make());
        this.pending.delete(key);
        this.redraw();
        await sleep(0);
      }
    } catch (error) {
      this.hasFailed = true;
      this.pending.clear();
      this.onFailure(error.message);
    }
    this.isWorking = false;
  }
}
