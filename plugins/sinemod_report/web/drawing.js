// The time axis, and what all lanes draw with. Lengths are CSS pixels, and `ctx` is a canvas's 2D
// context.

/** For things that are told apart by colour: kinds of repair, sources and groups of partials. */
const PALETTE = [
  "#58a6ff", "#ffa657", "#56d364", "#ff7b72", "#d2a8ff", "#e3b341", "#39c5cf", "#f778ba",
];
const TEXT_COLOUR = "#c9d1d9";
const LABEL_BACKGROUND = "#000a";
const LABEL_HEIGHT = 12;
const EMBEDDED_COLOUR = "#2da44e"; // the "green parts" of the page's messages
const OFFSCREEN_PX = 5; // a shape is cut off this far outside the view, where the cut does not show

/** A stretch of time, laid over a width in pixels. At first it is the whole run. */
class View {
  start = run.start;
  end = run.end;
  width = 1;

  get span() {
    return this.end - this.start;
  }

  x(time) {
    return (time - this.start) / this.span * this.width;
  }

  /** Returns the x of a time, but no further than `margin` outside the view. */
  clampedX(time, margin = OFFSCREEN_PX) {
    return clamp(this.x(time), -margin, this.width + margin);
  }

  timeAt(x) {
    return this.start + x / this.width * this.span;
  }
}

/** Clears a canvas, fits it to the screen's resolution, and returns its context. */
function freshContext(canvas, height) {
  const ctx = canvas.getContext("2d");
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = "11px system-ui, sans-serif";
  ctx.textBaseline = "middle";
  ctx.imageSmoothingQuality = "high";
  return ctx;
}

/** Writes text on a dark ground, from `x` on and centred on `y`. */
function drawLabel(ctx, text, x, y) {
  ctx.fillStyle = LABEL_BACKGROUND;
  ctx.fillRect(x - 1, y - LABEL_HEIGHT / 2, ctx.measureText(text).width + 3, LABEL_HEIGHT);
  ctx.fillStyle = TEXT_COLOUR;
  ctx.fillText(text, x, y);
}

/**
 * Calls `visit(x, peak)` for each column of pixels, with the greatest of the peaks under it.
 *
 * The `peaks` are evenly spaced from the time `start` to `end`.
 */
function forEachPixelPeak(view, peaks, start, end, visit) {
  const indexAt = (x) => (view.timeAt(x) - start) / (end - start) * peaks.length;
  const left = Math.max(Math.round(view.x(start)), 0);
  const right = Math.min(Math.round(view.x(end)), view.width);
  for (let x = left; x < right; x++) {
    const first = clamp(Math.floor(indexAt(x)), 0, peaks.length - 1);
    const stop = Math.min(indexAt(x + 1), peaks.length);
    let peak = peaks[first];
    for (let n = first + 1; n < stop; n++) peak = Math.max(peak, peaks[n]);
    visit(x, peak);
  }
}

/** Draws what is in view of an image that spans the time `start` to `end`, at a lane's top. */
function drawImageInView(ctx, view, image, start, end, height) {
  const columnAt = (time) => (time - start) / (end - start) * image.width;
  const timeAt = (column) => start + column / image.width * (end - start);
  const first = Math.max(Math.floor(columnAt(view.start)) - 1, 0);
  const stop = Math.min(Math.ceil(columnAt(view.end)) + 1, image.width);
  if (first >= stop) return;
  const left = Math.round(view.x(timeAt(first)));
  const right = Math.round(view.x(timeAt(stop)));
  ctx.drawImage(image, first, 0, stop - first, image.height, left, 0, right - left, height);
}

/** Draws a green bar along the clips that this file has, if it lacks some. */
function drawEmbeddedClips(ctx, view, top, height) {
  if (!run.embeddedClips || run.embeddedClips.length >= run.clips) return;
  ctx.fillStyle = EMBEDDED_COLOUR;
  for (const index of run.embeddedClips) {
    const left = view.clampedX(clipStart(index));
    const right = view.clampedX(clipStart(index + 1));
    // Neighbours overlap a little, so that no seam shows, and no bar is too thin to be seen.
    ctx.fillRect(left, top, Math.max(right - left + 0.5, 2), height);
  }
}
