// The part of the recording that is in view, the lanes that show it, and the map above them.

const NARROWEST_VIEW_S = 0.005; // at 44.1 kHz, about 220 samples
const MOST_TIME_DECIMALS = 4;
const FRAME_MARGIN_PX = 3; // between the chosen repair and its frame

const MAP_VIEW_COLOUR = "#58a6ff55";
const MAP_EDGE_COLOUR = "#0969da";
const MAP_WAVEFORM_COLOUR = "#7d8590";
const MAP_EDGE_PX = 2;
const MAP_BAR_HEIGHT = 5; // of the green parts

class Timeline {
  /**
   * @param repairs The `RepairTable`, or null.
   * @param handlers Has `click(time)`, `pick(row)`, `redrawn()` and `fail(message)`. It may get a
   *   `grab(lane, time, y)`, which takes a drag over by returning a `move(time, y)` and a `drop()`.
   */
  constructor(repairs, handlers) {
    this.repairs = repairs;
    this.handlers = handlers;
    this.root = $("timeline");
    this.map = $("map");
    this.view = new View();
    this.details = new DetailCache(() => this.redraw(), handlers.fail);
    this.frameRequest = null;

    this.lanes = [];
    this.repairsLane = null;
    this.soundLanes = [];
    /** The `run.sounds` from which the sound lanes were made. */
    this.shownSounds = null;

    // These are set by `sinemod open`.
    this.tracksLane = null;
    this.selection = null;
    this.protectedStretches = [];

    this.buildLanes();
    new ResizeObserver(() => this.redraw()).observe(this.root);
    new Gestures(this).listen();
    this.showAll();
  }

  /** Makes the lanes for the run as it now is. */
  buildLanes() {
    for (const lane of this.lanes) lane.figure.remove();
    if (this.shownSounds !== run.sounds) {
      this.soundLanes = run.sounds.map((_, sound) => new SoundLane(sound, this.details));
      this.shownSounds = run.sounds;
    }
    this.repairsLane = this.repairs?.kinds.length ? new RepairsLane(this.repairs) : null;

    this.lanes = [new RulerLane()];
    if (this.tracksLane) this.lanes.push(this.tracksLane);
    if (this.repairsLane) this.lanes.push(this.repairsLane);
    this.lanes.push(...this.soundLanes);
    this.lanes.push(...run.curves.map((curve) => new CurveLane(curve)));
    if (run.notes.length) this.lanes.push(new NotesLane());

    for (const lane of this.lanes) {
      if (!lane.figure) addFigure(lane);
      this.root.append(lane.figure);
    }
    this.redraw();
  }

  /** Has the close views made anew, after the sound has changed. */
  resetDetails() {
    this.details.reset();
    this.redraw();
  }

  /** Shows `span` seconds from `start` on, or the nearest view that lies within the run. */
  show(start, span) {
    const { view } = this;
    const shownSpan = allowedSpan(span);
    view.start = clamp(start, run.start, run.end - shownSpan);
    view.end = view.start + shownSpan;
    // The last digit stands for at most 10 ** -1.5, or about a thirtieth, of the view.
    const decimals = clamp(Math.ceil(1.5 - Math.log10(shownSpan)), 0, MOST_TIME_DECIMALS);
    $("shown").value = `${clockTime(view.start, decimals)} to ${clockTime(view.end, decimals)}`;
    this.redraw();
  }

  showAll() {
    this.show(run.start, Infinity);
  }

  /** Multiplies the view's span by a factor, while `fixedTime` stays in its place. */
  zoom(factor, fixedTime) {
    const { start, span } = this.view;
    const newSpan = allowedSpan(span * factor);
    this.show(fixedTime - (fixedTime - start) * newSpan / span, newSpan);
  }

  /** Has everything drawn at the next frame, once however often this is called. */
  redraw() {
    this.frameRequest ??= requestAnimationFrame(() => {
      this.frameRequest = null;
      this.draw();
    });
  }

  /** Draws the lanes and the map, and sets about making the details that they lacked. */
  draw() {
    const { view, details } = this;
    view.width = this.root.clientWidth;
    details.pending.clear(); // the lanes ask again for what they still need
    const shared = {
      fullScale: Math.max(...this.soundLanes.map((lane) => lane.peakIn(view))),
      showsPartials: $("partials").checked,
      selection: this.selection,
      protectedStretches: this.protectedStretches,
    };
    for (const lane of this.lanes) lane.draw(freshContext(lane.canvas, lane.height), view, shared);
    this.drawMap();
    this.root.ariaBusy = details.pending.size > 0;
    details.makePending();
    this.handlers.redrawn();
  }

  /** Draws the waveform of the whole input, with the part in view marked on it. */
  drawMap() {
    const { view } = this;
    const height = this.map.clientHeight;
    const ctx = freshContext(this.map, height);
    const whole = new View();
    whole.width = view.width;

    ctx.fillStyle = MAP_VIEW_COLOUR;
    ctx.fillRect(whole.x(view.start), 0, view.span / whole.span * whole.width, height);

    const [input] = this.soundLanes;
    const zeroY = height / 2 - 2; // above the middle, to leave room for the green parts
    const fullReach = zeroY - 2;
    ctx.fillStyle = MAP_WAVEFORM_COLOUR;
    forEachPixelPeak(whole, input.peaks, run.start, run.end, (x, peak) => {
      const reach = peak / input.peak * fullReach;
      ctx.fillRect(x, zeroY - reach, 1, 2 * reach + 1);
    });

    ctx.fillStyle = MAP_EDGE_COLOUR;
    for (const time of [view.start, view.end]) {
      const left = clamp(whole.x(time) - MAP_EDGE_PX / 2, 0, whole.width - MAP_EDGE_PX);
      ctx.fillRect(left, 0, MAP_EDGE_PX, height);
    }
    drawEmbeddedClips(ctx, whole, height - MAP_BAR_HEIGHT, MAP_BAR_HEIGHT);
  }

  placePlayhead(time) {
    $("playhead").style.left = `${this.view.clampedX(time)}px`;
  }

  /** Puts the frame around a repair, or hides it if there is no `row`. */
  placeFrame(row) {
    const { view } = this;
    const frame = $("selection");
    frame.hidden = !row;
    if (!row) return;
    const nearView = (x) => clamp(x, -OFFSCREEN_PX, view.width + OFFSCREEN_PX);
    const left = nearView(view.x(row.start) - FRAME_MARGIN_PX);
    const right = nearView(view.x(row.end) + FRAME_MARGIN_PX);
    frame.style.left = `${left}px`;
    frame.style.width = `${right - left}px`;
  }
}

/** Returns the nearest span that a view can have. */
function allowedSpan(span) {
  return clamp(span, NARROWEST_VIEW_S, run.end - run.start);
}

/** Gives a lane its `canvas`, and the `figure` that holds that and the caption. */
function addFigure(lane) {
  lane.canvas = element("canvas", { role: "img", ariaLabel: lane.title ?? lane.label });
  lane.canvas.style.height = `${lane.height}px`;
  lane.figure = element("figure", {}, lane.canvas);
  if (lane.title) lane.figure.append(element("figcaption", {}, lane.title));
}
