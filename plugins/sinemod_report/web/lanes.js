// The lanes of the timeline. Each draws the same view on a canvas of the same width, so their time
// axes line up.
//
// A lane has a `height` and a `draw(ctx, view, shared)`. Its `title` is shown as a caption; a lane
// without one has a `label` for screen readers.

/** The time axis, with ticks at round times. */
class RulerLane {
  static STEPS_S = [
    0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5,
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200,
  ];
  static LEAST_STEP_PX = 75; // which leaves room for a tick's text
  static BAR_HEIGHT = 3; // of the green parts

  height = 20;
  label = "Time";

  draw(ctx, view) {
    const { STEPS_S, LEAST_STEP_PX, BAR_HEIGHT } = RulerLane;
    const isWideEnough = (seconds) => seconds / view.span * view.width > LEAST_STEP_PX;
    const step = STEPS_S.find(isWideEnough) ?? STEPS_S.at(-1);
    const decimals = Math.max(Math.ceil(-Math.log10(step) - ROUNDING_SLACK), 0);
    ctx.fillStyle = TEXT_COLOUR;
    for (let n = Math.ceil(view.start / step); n * step <= view.end; n++) {
      const x = view.x(n * step);
      ctx.fillRect(Math.round(x), 6, 1, this.height);
      ctx.fillText(clockTime(n * step, decimals), x + 4, 11);
    }
    drawEmbeddedClips(ctx, view, this.height - BAR_HEIGHT, BAR_HEIGHT);
  }
}

/** A line for each kind of repair. Filled bars are done, outlines left, and yellow ones ticked. */
class RepairsLane {
  static LINE_HEIGHT = 13;
  static LEAST_WIDTH = 3; // of a bar, so that a click shows at any zoom
  static REACH_PX = 6; // a pointer nearer than this picks a bar
  static TICKED_COLOUR = "#ffff00";

  label = "Repairs";

  /** `table` is the `RepairTable`. */
  constructor(table) {
    this.table = table;
    this.height = RepairsLane.LINE_HEIGHT * table.kinds.length + 2;
  }

  draw(ctx, view) {
    const { LINE_HEIGHT, LEAST_WIDTH } = RepairsLane;
    const { rows, kinds } = this.table;
    const drawn = new Set(); // in a wide view many bars coincide, and one is enough
    for (const row of rows) {
      if (row.end < view.start || row.start > view.end) continue;
      const left = Math.round(Math.max(view.x(row.start), -2));
      const right = Math.round(Math.min(view.x(row.end), view.width + 2));
      const width = Math.max(right - left, LEAST_WIDTH);
      const line = kinds.indexOf(row.kind);
      const key = `${line} ${left} ${width} ${row.done} ${row.ticked}`;
      if (drawn.has(key)) continue;
      drawn.add(key);
      this.drawBar(ctx, row, line, left, width);
    }
    kinds.forEach((kind, line) => drawLabel(ctx, kind, 2, (line + 0.5) * LINE_HEIGHT + 1));
  }

  drawBar(ctx, row, line, left, width) {
    const { LINE_HEIGHT, TICKED_COLOUR } = RepairsLane;
    const colour = row.ticked ? TICKED_COLOUR : this.table.colourOf(row);
    const top = line * LINE_HEIGHT + 2.5;
    const height = LINE_HEIGHT - 4;
    if (row.done) {
      ctx.fillStyle = colour;
      ctx.fillRect(left - 1, top, width, height);
    } else {
      ctx.strokeStyle = colour;
      ctx.strokeRect(left - 0.5, top, width, height); // a line is sharp in the middle of a pixel
    }
  }

  /** Returns the row whose bar is nearest to a point, or null if none is within reach. */
  rowAt(view, x, y) {
    const kind = this.table.kinds[Math.floor(y / RepairsLane.LINE_HEIGHT)];
    let nearest = null;
    let leastDistance = RepairsLane.REACH_PX;
    for (const row of this.table.rows) {
      if (row.kind !== kind) continue;
      const distance = Math.max(view.x(row.start) - x, x - view.x(row.end), 0);
      if (distance < leastDistance) {
        nearest = row;
        leastDistance = distance;
      }
    }
    return nearest;
  }
}

/** A sound's spectrogram over its waveform. */
class SoundLane {
  static WAVEFORM_COLOUR = "#8fb8de";
  static UNGROUPED_PARTIAL_COLOUR = "#7df9ff";
  static PROTECTED_COLOUR = "#56d36455";
  static SELECTION_FILL = "#fff4";
  static SELECTION_OUTLINE = "#fff";
  static FREQUENCY_LABELS = [[100, "100"], [1000, "1k"], [10000, "10k Hz"]];
  static HIGHEST_LABEL = 0.8; // as a share of the top frequency; the lane's edge would cut the text
  static TRACK_FULL_HEIGHT = 1000; // the top of the frequency axis, as lanes.py counts heights

  /** `sound` is the sound's number, and `details` is the `DetailCache`. */
  constructor(sound, details) {
    const { name, image, peaks } = run.sounds[sound];
    const { peakDb, stepsPerDb } = run.scale;
    const isCrowded = run.sounds.length > 3 || run.notes.length > 0 || run.live;
    this.sound = sound;
    this.details = details;
    this.title = name;
    this.spectrogramHeight = isCrowded ? 96 : 128;
    this.waveformHeight = isCrowded ? 28 : 40;
    this.height = this.spectrogramHeight + this.waveformHeight;
    // Each byte tells by how many steps a column's peak lies below `peakDb`.
    this.peaks = Float32Array.from(bytesOf(peaks), (steps) => fromDb(peakDb - steps / stepsPerDb));
    this.peak = maxOf(this.peaks);
    this.overview = element("img", { src: image, onload: details.redraw });
  }

  /** Returns the peak of the part of the sound that is in view. */
  peakIn(view) {
    let greatest = 0;
    forEachPixelPeak(view, this.peaks, run.start, run.end, (_, peak) => {
      greatest = Math.max(greatest, peak);
    });
    return greatest;
  }

  /** Returns the y of a frequency, on the spectrogram's logarithmic axis. */
  yOf(hz) {
    const { lowHz, topHz } = run.scale;
    return this.spectrogramHeight * Math.log(topHz / hz) / Math.log(topHz / lowHz);
  }

  /** Returns the frequency at a y, or at the nearest edge of the spectrogram. */
  hzAt(y) {
    const { lowHz, topHz } = run.scale;
    return topHz * (lowHz / topHz) ** clamp(y / this.spectrogramHeight, 0, 1);
  }

  /** `fullScale` is the amplitude at the waveform's edge, which all sounds share. */
  draw(ctx, view, { fullScale, showsPartials, selection, protectedStretches }) {
    const axis = {
      zeroY: this.spectrogramHeight + this.waveformHeight / 2,
      pxPerUnit: (this.waveformHeight / 2 - 1) / fullScale,
    };
    ctx.fillStyle = SoundLane.WAVEFORM_COLOUR;
    ctx.strokeStyle = SoundLane.WAVEFORM_COLOUR;
    if (this.overview.complete) {
      drawImageInView(ctx, view, this.overview, run.start, run.end, this.spectrogramHeight);
    }
    this.drawPeaks(ctx, view, axis, this.peaks, run.start, run.end);

    const { level, indices } = this.details.planFor(view);
    for (const index of indices) this.drawTile(ctx, view, axis, index, level);
    const isInput = this.sound === 0;
    if (showsPartials && isInput) {
      for (const index of indices) this.drawPartials(ctx, view, index);
    }
    this.drawProtected(ctx, view, protectedStretches);
    if (selection) this.drawSelection(ctx, view, selection);
    for (const [hz, text] of SoundLane.FREQUENCY_LABELS) {
      if (hz < SoundLane.HIGHEST_LABEL * run.scale.topHz) drawLabel(ctx, text, 2, this.yOf(hz));
    }
  }

  /** Draws a clip's tile over the overview, if the tile is ready. */
  drawTile(ctx, view, axis, index, level) {
    const tile = this.details.tile(this.sound, index, level);
    if (!tile) return;
    const start = clipStart(index);
    const end = clipStart(index + 1);
    drawImageInView(ctx, view, tile.canvas, start, end, this.spectrogramHeight);

    const left = clamp(Math.round(view.x(start)), 0, view.width);
    const right = clamp(Math.round(view.x(end)), 0, view.width);
    ctx.clearRect(left, this.spectrogramHeight, right - left, this.waveformHeight);
    if (tile.clip && level === FINEST_LEVEL) this.drawSamples(ctx, view, axis, tile.clip);
    else this.drawPeaks(ctx, view, axis, tile.peaks, start, end);
  }

  /** Draws the waveform as a bar for each pixel, from peaks that span `start` to `end`. */
  drawPeaks(ctx, view, { zeroY, pxPerUnit }, peaks, start, end) {
    forEachPixelPeak(view, peaks, start, end, (x, peak) => {
      const reach = peak * pxPerUnit;
      ctx.fillRect(x, zeroY - reach - 0.5, 1, 2 * reach + 1);
    });
  }

  /** Draws the waveform as a line through the samples of each channel. */
  drawSamples(ctx, view, { zeroY, pxPerUnit }, clip) {
    const first = clip.positionOf(Math.max(view.start, clip.start));
    const last = clip.positionOf(Math.min(view.end, clip.end));
    const left = view.x(clip.timeOf(first));
    const right = view.x(clip.timeOf(last));
    for (const samples of clip.channels) {
      ctx.beginPath();
      for (let position = Math.floor(first); position <= Math.ceil(last); position++) {
        const x = left + (position - first) / (last - first) * (right - left);
        const y = zeroY - samples[position - clip.first] * clip.scale * pxPerUnit;
        ctx.lineTo(x, y);
      }
      ctx.stroke();
    }
  }

  /** Draws a line for each partial in a clip, in the colour of its group. */
  drawPartials(ctx, view, index) {
    const start = clipStart(index);
    for (const [group, milliseconds, heights] of this.details.partials(index)) {
      if (group) ctx.strokeStyle = PALETTE[(group + 1) % PALETTE.length];
      else ctx.strokeStyle = SoundLane.UNGROUPED_PARTIAL_COLOUR;
      ctx.beginPath();
      milliseconds.forEach((ms, n) => {
        const y = this.spectrogramHeight * (1 - heights[n] / SoundLane.TRACK_FULL_HEIGHT);
        ctx.lineTo(view.x(start + ms / 1000), y);
      });
      ctx.stroke();
    }
  }

  /** Tints the stretches that are to be left untouched. */
  drawProtected(ctx, view, stretches) {
    ctx.fillStyle = SoundLane.PROTECTED_COLOUR;
    for (const stretch of stretches) {
      const left = view.x(stretch.start_s);
      ctx.fillRect(left, 0, view.x(stretch.end_s) - left, this.height);
    }
  }

  drawSelection(ctx, view, { start, end, lowHz, highHz }) {
    const left = view.clampedX(start);
    const top = this.yOf(highHz);
    const width = view.clampedX(end) - left;
    const height = this.yOf(lowHz) - top;
    ctx.fillStyle = SoundLane.SELECTION_FILL;
    ctx.fillRect(left, top, width, height);
    ctx.strokeStyle = SoundLane.SELECTION_OUTLINE;
    ctx.strokeRect(left, top, width, height);
  }
}

/** A curve over time, such as the pitch or the tape's speed. */
class CurveLane {
  static HIGHEST_CODE = 65535;
  static MARGIN = 4; // above and below the curve
  static LABEL_INSET = 8; // from the lane's top and bottom
  static COLOUR = PALETTE[2];

  height = 64;

  constructor({ title, unit, low, high, data }) {
    this.title = title;
    this.unit = unit;
    this.low = low;
    this.high = high;
    /** The values, evenly spaced over the run, from 1 for `low` up to `high`. A gap is 0. */
    this.codes = new Uint16Array(bytesOf(data).buffer);
  }

  yOf(code) {
    const { HIGHEST_CODE, MARGIN } = CurveLane;
    return MARGIN + (this.height - 2 * MARGIN) * (1 - code / HIGHEST_CODE);
  }

  draw(ctx, view) {
    const { LABEL_INSET } = CurveLane;
    this.drawCurve(ctx, view);
    drawLabel(ctx, `${toSignificant(this.high, 3)} ${this.unit}`, 2, LABEL_INSET);
    drawLabel(ctx, `${toSignificant(this.low, 3)}`, 2, this.height - LABEL_INSET);
  }

  /** Draws the values in groups of about a pixel, each from its least to its greatest. */
  drawCurve(ctx, view) {
    const intervals = this.codes.length - 1;
    const stepS = (run.end - run.start) / intervals;
    const first = Math.floor((view.start - run.start) / stepS);
    const last = Math.min(Math.ceil((view.end - run.start) / stepS), intervals);
    const groupSize = Math.ceil((last - first) / view.width);
    ctx.strokeStyle = CurveLane.COLOUR;
    ctx.beginPath();
    let isAfterGap = true;
    // Groups begin at multiples of their size, so that they stay the same as the view pans.
    for (let n = first - first % groupSize; n <= last; n += groupSize) {
      const known = this.codes.subarray(n, n + groupSize).filter((code) => code > 0);
      if (known.length) {
        const x = view.x(run.start + n * stepS);
        const bottom = this.yOf(Math.min(...known));
        if (isAfterGap) ctx.moveTo(x, bottom);
        else ctx.lineTo(x, bottom);
        ctx.lineTo(x, this.yOf(Math.max(...known)));
      }
      isAfterGap = known.length === 0;
    }
    ctx.stroke();
  }
}

const NOTE_NAMES = ["C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B"];
const MIDDLE_C = 60;

/** Returns the name of a MIDI pitch: 60 is "C4". */
function noteName(pitch) {
  const octave = Math.floor(pitch / 12) - 1;
  return NOTE_NAMES[pitch % 12] + octave;
}

/** A piano roll of the pitches in view. A note bears its name wherever there is room. */
class NotesLane {
  static C_PITCHES = [0, 12, 24, 36, 48, 60, 72, 84, 96, 108, 120];
  static OCTAVE_LINE_COLOUR = "#2d333b";
  static TALLEST_ROW = 16;
  static NAME_WIDTH = 16; // a note must be wider than this to bear its name

  title = "Notes";
  height = 300;

  draw(ctx, view) {
    const { C_PITCHES, OCTAVE_LINE_COLOUR, NAME_WIDTH } = NotesLane;
    const notes = run.notes.filter(([onset, offset]) => offset > view.start && onset < view.end);
    const { rowHeight, yOf } = this.pitchAxis(notes);

    ctx.fillStyle = OCTAVE_LINE_COLOUR;
    for (const pitch of C_PITCHES) ctx.fillRect(0, yOf(pitch) + rowHeight / 2, view.width, 1);
    for (const [onset, offset, pitch, /* cents */, /* velocity */, source] of notes) {
      const left = view.x(onset);
      const width = Math.max(view.x(offset) - left - 1, 1);
      ctx.fillStyle = PALETTE.at((source - 1) % PALETTE.length); // sources count from 1
      ctx.fillRect(left, yOf(pitch) - rowHeight / 2, width, Math.max(rowHeight - 1, 1));
    }
    for (const [onset, offset, pitch] of notes) {
      const left = Math.max(view.x(onset), 0);
      if (view.x(offset) - left > NAME_WIDTH) drawLabel(ctx, noteName(pitch), left + 1, yOf(pitch));
    }
    for (const pitch of C_PITCHES) drawLabel(ctx, noteName(pitch), 2, yOf(pitch));
  }

  /** Fits the notes into the lane. Returns a semitone's `rowHeight`, and `yOf(pitch)`. */
  pitchAxis(notes) {
    const pitches = new Set(notes.map(([, , pitch]) => pitch));
    const lowest = pitches.size ? Math.min(...pitches) : MIDDLE_C;
    const highest = pitches.size ? Math.max(...pitches) : MIDDLE_C;
    const middle = (lowest + highest) / 2;
    const rows = highest - lowest + 3; // with a spare one above and below
    const rowHeight = Math.min(this.height / rows, NotesLane.TALLEST_ROW);
    return { rowHeight, yOf: (pitch) => this.height / 2 - (pitch - middle) * rowHeight };
  }
}
