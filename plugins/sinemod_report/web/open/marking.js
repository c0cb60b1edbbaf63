// The selection, what can be done with it, and the list of the user's marks.
//
// A selection has a `start`, an `end`, a `lowHz` and a `highHz`. A mark is a decision about one
// place, such as to mend a click there or to leave it untouched.

const LONGEST_CLICK_S = 1;
const LONGEST_INSTANT_S = 0.1; // a mark up to this long is listed by its start alone

const TONE_FFT_SIZE = 16384; // at 44.1 kHz, its bins are 2.7 Hz apart
const MOST_TONE_CLIPS = 4; // that are fetched from a long selection, evenly spread
const TONE_SURROUND_BINS = 40; // on either side, whose median a tone is measured against
const TONE_EDGE_BINS = 2; // no tone is looked for nearer to 0 Hz or to half the sample rate

/**
 * Returns the input's log power in each bin, summed over frames and channels from `start` to `end`.
 *
 * A sum of logarithms favours what is always there over a loud note.
 */
async function summedLogPower(start, end) {
  const fft = new Fft(TONE_FFT_SIZE);
  const sums = new Float64Array(TONE_FFT_SIZE / 2);
  const hop = TONE_FFT_SIZE / 2;
  const firstIndex = clipAt(start);
  const lastIndex = clipAt(end);
  const stride = Math.ceil((lastIndex - firstIndex + 1) / MOST_TONE_CLIPS);
  for (let index = firstIndex; index <= lastIndex; index += stride) {
    const clip = await loadClip(0, index);
    const firstSample = clip.positionOf(Math.max(start, clip.start)) - clip.first;
    const stopSample = clip.positionOf(Math.min(end, clip.end)) - clip.first;
    for (let frameStart = Math.round(firstSample); frameStart < stopSample; frameStart += hop) {
      for (const samples of clip.channels) addLogPower(sums, fft, samples, frameStart, clip.scale);
    }
  }
  return sums;
}

/** Adds one frame's log power to `sums`. Beyond the samples' end, the frame is silent. */
function addLogPower(sums, fft, samples, frameStart, scale) {
  const { size, real, imag } = fft;
  for (let n = 0; n < size; n++) real[n] = (samples[frameStart + n] ?? 0) * scale * hann(n, size);
  imag.fill(0);
  fft.transform();
  for (let k = 0; k < sums.length; k++) {
    sums[k] += Math.log(real[k] ** 2 + imag[k] ** 2 + LEAST_POWER);
  }
}

/** Returns the frequency within a selection that stands highest above its surroundings. */
async function strongestToneHz({ start, end, lowHz, highHz }) {
  const levels = await summedLogPower(start, end);
  const binOf = (hz) => {
    const bin = Math.round(hz * TONE_FFT_SIZE / run.rate);
    return clamp(bin, TONE_EDGE_BINS, levels.length - TONE_EDGE_BINS);
  };
  const lowBin = binOf(lowHz);
  const highBin = binOf(highHz);
  let bestBin = lowBin;
  let bestProminence = -Infinity;
  for (let k = lowBin; k <= highBin; k++) {
    const surroundings = levels.slice(Math.max(k - TONE_SURROUND_BINS, 0), k + TONE_SURROUND_BINS);
    surroundings.sort(); // a typed array sorts by value
    const prominence = levels[k] - surroundings[surroundings.length >> 1];
    if (prominence > bestProminence) {
      bestBin = k;
      bestProminence = prominence;
    }
  }
  return Math.round(bestBin * run.rate / TONE_FFT_SIZE);
}

/** Says what a mark decides, as the start of a sentence. */
function markDecisionText(mark) {
  const { kind, done } = mark;
  if (kind === "protected" && !done) return "Left untouched";
  if (kind === "click" && done) return "Mend a click";
  const fault = mark.frequency_hz ? `${kind} at ${Math.round(mark.frequency_hz)} Hz` : kind;
  return done ? `Take out the ${fault}` : `Leave the ${fault}`;
}

/** Describes a mark: "Take out the tone at 3000 Hz, 0:10.0 to 0:13.0". */
function markText(mark) {
  const text = `${markDecisionText(mark)}, ${clockTime(mark.start_s, 1)}`;
  const isStretch = mark.end_s - mark.start_s > LONGEST_INSTANT_S;
  return isStretch ? `${text} to ${clockTime(mark.end_s, 1)}` : text;
}

/** Makes the list item of a mark or a box, which plays it. `removal` is the change that ends it. */
function makeMarkLine(session, mark, text, removal) {
  const pick = () => {
    session.page.pick({ start: mark.start_s, end: mark.end_s, length: mark.end_s - mark.start_s });
  };
  const link = makeButton(pick, text);
  link.className = "link";
  const remove = makeButton(() => session.change(removal), "Remove");
  remove.ariaLabel = `Remove: ${text}`;
  return element("li", { className: "tools" }, link, remove);
}

class Marking {
  /** `outline` tells what the recipe offers. */
  constructor(session, outline) {
    const { timeline, player, repairs, shortcuts } = session.page;
    this.session = session;
    this.timeline = timeline;
    this.selection = null;

    if (outline.controls.some(isBoxControl)) setUpBoxes(session, this);
    const actions = this.actionsFor(outline);
    $("marking").hidden = actions.length === 0;
    $("actions").append(...actions.map((action) => this.makeActionButton(action)));

    onEntry($("select-start"), (text) => this.setEdge("start", parseTime(text)));
    onEntry($("select-end"), (text) => this.setEdge("end", parseTime(text)));
    shortcuts.i = () => this.setEdge("start", player.time);
    shortcuts.o = () => this.setEdge("end", player.time);
    shortcuts.escape = () => this.select(null);
    session.watch(() => this.listMarks());
    repairs.handlers.overrule = (row) => (
      session.change(row.mark ? { unmark: row.mark } : { mark: row.asMark() })
    );
  }

  /** Returns what the recipe can do with a selection, each with its `text` and its `perform`. */
  actionsFor({ kinds, protects, controls }) {
    const actions = [];
    if (protects) {
      actions.push({ text: "Leave it untouched", perform: () => this.markProtected() });
    }
    if (kinds.includes("click")) {
      actions.push({ text: "Mend a click", perform: () => this.markClick() });
    }
    if (kinds.includes("tone")) {
      actions.push({ text: "Take out a whistle", perform: () => this.markTone() });
    }
    if (controls.some(isBoxControl)) actions.push(...boxActions(this.session, this));
    // Any other control with a `mark` takes a stretch, and those are the words on its button.
    for (const control of controls) {
      if (!control.mark || isBoxControl(control)) continue;
      actions.push({ text: control.mark, perform: () => this.useAsSetting(control.name) });
    }
    return actions;
  }

  /** Makes an action's button. The selection is cleared after it, unless there was a problem. */
  makeActionButton({ text, perform }) {
    const onclick = async () => {
      await perform();
      if (!$("problem").textContent) this.select(null);
    };
    const button = makeButton(onclick, text);
    button.disabled = true;
    return button;
  }

  /** Marks the selected stretch. `fields` are the mark's fields besides its kind and its times. */
  addMark(kind, fields = {}) {
    const { start, end } = this.selection;
    return this.session.change({ mark: { kind, start_s: start, end_s: end, ...fields } });
  }

  markProtected() {
    return this.addMark("protected", { done: false });
  }

  markClick() {
    const { start, end } = this.selection;
    if (end - start <= LONGEST_CLICK_S) return this.addMark("click");
    return this.session.showProblem("Zoom in, and select no more than a second around the click.");
  }

  async markTone() {
    // The selection may change while its sound is fetched and analysed.
    const { selection } = this;
    let hz;
    try {
      hz = await strongestToneHz(selection);
    } catch (error) {
      return this.session.showProblem(error.message);
    }
    const mark = { kind: "tone", start_s: selection.start, end_s: selection.end, frequency_hz: hz };
    return this.session.change({ mark });
  }

  /** Makes the selected stretch the value of a setting. */
  useAsSetting(name) {
    const { start, end } = this.selection;
    return this.session.change({ settings: { [name]: `${start.toFixed(2)}-${end.toFixed(2)}` } });
  }

  /**
   * Moves the selection's "start" or "end" to a time, and selects all frequencies.
   *
   * If the other edge is not set, or would be on the wrong side, it goes to its end of the run.
   */
  setEdge(edge, time) {
    if (Number.isNaN(time)) {
      this.session.showProblem(NOT_A_TIME);
      return;
    }
    let start = this.selection?.start ?? run.start;
    let end = this.selection?.end ?? run.end;
    if (edge === "start") {
      start = withinRun(time);
      if (start >= end) end = run.end;
    } else {
      end = withinRun(time);
      if (start >= end) start = run.start;
    }
    this.select({ start, end, lowHz: run.scale.lowHz, highHz: run.scale.topHz });
  }

  /** Shows a selection, or none for null, in the fields and on the timeline. */
  select(selection) {
    this.selection = selection;
    this.timeline.selection = selection;
    $("select-start").value = selection ? clockTime(selection.start, 2) : "";
    $("select-end").value = selection ? clockTime(selection.end, 2) : "";
    $("box-low").value = selection ? Math.round(selection.lowHz) : "";
    $("box-high").value = selection ? Math.round(selection.highHz) : "";
    const isEmpty = !selection || selection.start === selection.end;
    for (const button of $("actions").children) button.disabled = isEmpty;
    this.timeline.redraw();
  }

  /** Takes over a drag on a sound's lane. One that is nearly level selects all frequencies. */
  grab(lane, fromTime, fromY) {
    if ($("marking").hidden || !(lane instanceof SoundLane)) return null;
    const move = (toTime, toY) => {
      const isLevel = Math.abs(toY - fromY) < DRAG_PX;
      const top = isLevel ? 0 : Math.min(fromY, toY);
      const bottom = isLevel ? lane.spectrogramHeight : Math.max(fromY, toY);
      this.select({
        start: withinRun(Math.min(fromTime, toTime)),
        end: withinRun(Math.max(fromTime, toTime)),
        lowHz: lane.hzAt(bottom),
        highHz: lane.hzAt(top),
      });
    };
    return { move, drop() {} };
  }

  /** Shows the session's marks in their list, in the table of repairs and on the timeline. */
  listMarks() {
    const { session, timeline } = this;
    const { marks } = session.choices;
    $("marked").hidden = marks.length === 0;
    refill($("marked").lastChild, marks, () => {
      session.page.repairs.setMarks(marks);
      timeline.protectedStretches = marks.filter(({ kind }) => kind === "protected");
      timeline.redraw();
      return marks.map((mark) => makeMarkLine(session, mark, markText(mark), { unmark: mark }));
    });
  }
}
