// Wires the player, the timeline and the table to each other, to the buttons and to the keys.

const APPROACH_S = 0.7; // that is heard before a repair; clips.py embeds as much
// The view of a repair is twice as long as the repair, within these limits.
const NARROWEST_REPAIR_VIEW_S = 4;
const WIDEST_REPAIR_VIEW_S = 30;
const LEAD_IN_SHARE = 1 / 4; // of the view, that lies before a time that it jumps to
const SEEK_SHARE = 0.1; // of the view, by which an arrow key moves the playhead
const SHORTEST_LOOP_S = 0.2;
const NARROWEST_FOLLOWING_S = 1; // a closer view would turn its pages too fast to be read
const LEAST_SHOWN_DB = 0.05; // a smaller gain would be written as 0.0
const MOST_SOUNDS = 9; // one for each digit key

const KEYBOARD_CONTROLS = "button, input, select, summary";
const TYPING_FIELDS = "input:not([type=checkbox], [type=range]), select:not(#filter)";

/** The page of a run that has sound. */
class Page {
  constructor() {
    const pick = (row) => this.pick(row);
    const showState = (notice) => this.showState(notice);
    this.repairs = null;
    if ($("repairs")) this.repairs = new RepairTable({ pick, tick: () => this.timeline.redraw() });
    this.timeline = new Timeline(this.repairs, {
      click: (time) => this.play(time),
      pick,
      redrawn: () => this.showPlayhead(),
      fail: showState,
    });
    this.player = new Player(() => this.mix(), () => this.loop(), showState);
    this.frameRequest = null;
    this.playheadWasInView = false;
    /** What each key does, by its name in lower case. `sinemod open` adds some. */
    this.shortcuts = this.makeShortcuts();

    this.listenToControls();
    listenToKeys(this.shortcuts);
    drawColourScale();
    this.listSounds();
    this.showState("");
  }

  makeShortcuts() {
    const shortcuts = {
      " ": () => this.playOrPause(),
      "arrowleft": () => this.seekBy(-SEEK_SHARE),
      "arrowright": () => this.seekBy(SEEK_SHARE),
      "+": () => this.zoom(0.5),
      "=": () => this.zoom(0.5), // the + key without Shift
      "-": () => this.zoom(2),
      "0": () => this.timeline.showAll(),
      "j": () => this.pickNeighbour(1),
      "k": () => this.pickNeighbour(-1),
      "x": () => this.tickChosen(),
      "l": () => $("loop").click(),
      "m": () => $("match").click(),
      "n": () => $("notes")?.click(),
      "r": () => $("recording")?.click(),
    };
    for (let sound = 0; sound < MOST_SOUNDS; sound++) {
      shortcuts[sound + 1] = () => this.chooseSound(sound);
    }
    return shortcuts;
  }

  listenToControls() {
    $("play").onclick = this.shortcuts[" "];
    $("zoom-in").onclick = this.shortcuts["+"];
    $("zoom-out").onclick = this.shortcuts["-"];
    $("zoom-all").onclick = this.shortcuts["0"];
    for (const id of ["match", "loop", "notes", "recording"]) {
      $(id)?.addEventListener("change", () => this.player.switchTo());
    }
    $("partials").onchange = () => {
      const { indices } = this.timeline.details.planFor(this.timeline.view);
      const areUnseen = $("partials").checked && indices.length === 0;
      this.showState(areUnseen ? "Partials show in a close view of a part that has sound." : "");
      this.timeline.redraw();
    };
  }

  /** Returns the gain that matches the level of one of `run.sounds` to the input's, if asked to. */
  matchingDb({ matchDb }) {
    return $("match").checked ? matchDb : 0;
  }

  /**
   * Returns the mix, as a `Voice` takes it.
   *
   * One gain keeps the loudest sound within full scale. Matching may lift no peak to more than
   * twice that sound's.
   */
  mix() {
    const peak = Math.max(...this.timeline.soundLanes.map((lane) => lane.peak));
    const commonGain = 1 / Math.max(peak, 1);
    return {
      gains: run.sounds.map((sound) => commonGain * fromDb(this.matchingDb(sound))),
      ceiling: Math.min(2 * peak, 1),
      notes: $("notes")?.checked ?? false,
      recording: $("recording")?.checked ?? true,
    };
  }

  /** Returns the `start` and the `end` of the loop, which is the view, or null if it is off. */
  loop() {
    if (!$("loop").checked) return null;
    const { start, end } = this.timeline.view;
    return { start, end: Math.max(end, start + SHORTEST_LOOP_S) };
  }

  /** Shows a notice, whether the player plays, and which sound at what gain. */
  showState(notice) {
    $("notice").value = notice;
    $("play").textContent = this.player.playing ? "Pause" : "Play";
    this.timeline.soundLanes.forEach((lane, sound) => {
      const isPlayed = sound === this.player.sound;
      const gainDb = this.matchingDb(run.sounds[sound]);
      $("sounds").children[sound].ariaPressed = isPlayed;
      lane.figure.classList.toggle("heard", isPlayed);
      lane.figure.lastChild.textContent = soundCaption(lane.title, gainDb);
    });
    this.showPlayhead();
  }

  /** Shows the playing position and the chosen repair, and again at each frame while it plays. */
  showPlayhead() {
    const { time } = this.player;
    this.followPlayhead(time);
    $("time").value = clockTime(time, 2);
    this.timeline.placePlayhead(time);
    this.timeline.placeFrame(this.repairs?.chosen);
    if (!this.player.playing) return;
    this.frameRequest ??= requestAnimationFrame(() => {
      this.frameRequest = null;
      this.showPlayhead();
    });
  }

  /** Turns the page when the playhead runs out of the view, unless the user has gone elsewhere. */
  followPlayhead(time) {
    const { start, end, span } = this.timeline.view;
    const hasJustLeft = this.playheadWasInView && time > end && time - end < span;
    const follows = this.player.playing && !this.loop() && span >= NARROWEST_FOLLOWING_S;
    if (hasJustLeft && follows) this.timeline.show(time, span);
    this.playheadWasInView = time >= start && time <= end;
  }

  /** Brings the playhead into view. */
  revealPlayhead() {
    const { start, end, span } = this.timeline.view;
    const { time } = this.player;
    if (time < start || time > end) this.timeline.show(time - LEAD_IN_SHARE * span, span);
  }

  play(time) {
    this.playheadWasInView = false; // a jump turns no page
    this.player.play(time);
  }

  playOrPause() {
    if (this.player.playing) this.player.pause();
    else this.player.resume();
    this.revealPlayhead();
  }

  /** Moves the playhead by a share of the view. */
  seekBy(share) {
    this.player.seek(this.player.time + share * this.timeline.view.span);
    this.revealPlayhead();
  }

  chooseSound(sound) {
    if (sound < run.sounds.length) this.player.switchTo(sound);
  }

  /** Zooms about the first that is in view of the chosen repair, the playhead and the middle. */
  zoom(factor) {
    const { start, end } = this.timeline.view;
    const candidates = [this.repairs?.chosen?.start, this.player.time];
    const fixedTime = candidates.find((time) => time > start && time < end);
    this.timeline.zoom(factor, fixedTime ?? (start + end) / 2);
  }

  /** Shows and plays a repair, or any other stretch with a `start`, an `end` and a `length`. */
  pick(row) {
    const span = clamp(2 * row.length, NARROWEST_REPAIR_VIEW_S, WIDEST_REPAIR_VIEW_S);
    const start = Math.max(row.start, run.start);
    const approach = Math.max(start - APPROACH_S, run.start);
    const lacksOnlyApproach = hasClip(clipAt(start)) && !hasClip(clipAt(approach));
    this.repairs.choose(row);
    this.timeline.show(start - LEAD_IN_SHARE * span, span);
    this.play(lacksOnlyApproach ? clipStart(clipAt(start)) : approach);
    if ($("timeline").getBoundingClientRect().top < 0) $("workspace").scrollIntoView();
  }

  pickNeighbour(step) {
    const row = this.repairs?.neighbour(step);
    if (row) this.pick(row);
  }

  tickChosen() {
    if (this.repairs?.chosen) this.repairs.tick(this.repairs.chosen);
  }

  /** Makes a button for each sound, unless they are there. */
  listSounds() {
    if ($("sounds").children.length === run.sounds.length) return;
    const buttons = run.sounds.map(({ name }, sound) => {
      const digit = sound + 1;
      const hint = element("kbd", { ariaHidden: true }, digit);
      const button = makeButton(() => this.chooseSound(sound), hint, name);
      button.ariaKeyShortcuts = digit;
      return button;
    });
    $("sounds").replaceChildren(...buttons);
  }

  /** Shows another run of the same recording. What plays goes on. */
  showRun(data) {
    const oldGains = this.mix().gains.join();
    Object.assign(run, data);
    $("findings").replaceChildren(...listItems(run.findings));
    $("warnings").replaceChildren(...warningParagraphs(run.warnings));
    this.repairs.load();
    this.listSounds();
    this.timeline.buildLanes();
    this.timeline.resetDetails();
    // A voice has its gains and its notes scheduled ahead, so new ones need a new voice.
    const gainsHaveChanged = this.mix().gains.join() !== oldGains;
    if (gainsHaveChanged || run.notes.length) this.player.switchTo();
    this.showState("");
  }
}

/** Returns the caption of a sound's lane, which tells of any gain that it is played at. */
function soundCaption(name, gainDb) {
  if (Math.abs(gainDb) < LEAST_SHOWN_DB) return name;
  const sign = gainDb > 0 ? "+" : "";
  return `${name}, played at ${sign}${gainDb.toFixed(1)} dB`;
}

/** Fills the legend of the spectrograms' colours. */
function drawColourScale() {
  const image = new ImageData(SHADES, 1);
  for (let shade = 0; shade < SHADES; shade++) paintPixel(image, shade, shade);
  $("colours").getContext("2d").putImageData(image, 0, 0);
}

/**
 * Runs the shortcut of each key that the focused element has no use for.
 *
 * Space works a control that was reached with the Tab key. After a click it plays, as in any
 * editor.
 */
function listenToKeys(shortcuts) {
  let hasTabbed = false;

  function isForTarget({ key, target }) {
    if (target.matches(TYPING_FIELDS)) return true;
    if (target.type === "range" && key.startsWith("Arrow")) return true;
    return key === " " && hasTabbed && target.matches(KEYBOARD_CONTROLS);
  }

  addEventListener("pointerdown", () => {
    hasTabbed = false;
  });
  addEventListener("keydown", (event) => {
    if (event.key === "Tab") hasTabbed = true;
    const action = shortcuts[event.key.toLowerCase()];
    const hasModifier = event.ctrlKey || event.metaKey || event.altKey;
    if (!action || hasModifier || isForTarget(event)) return;
    event.preventDefault();
    action();
  });
  // A browser presses the focused button when Space comes up again.
  addEventListener("keyup", (event) => {
    if (event.key === " " && !hasTabbed && event.target.type !== "text") event.preventDefault();
  });
}

if (run.live) setUpSession(new Page());
else if (run.sounds.length) new Page();
