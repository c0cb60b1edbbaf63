// Wires the player, the timeline and the table to each other, to the buttons and to the keys.

const APPROACH_S = 0.7; // that is heard before a repair
const AROUND_REPAIR_S = 4, WIDEST_REPAIR_S = 30; // that are shown
const SHORTEST_LOOP_S = 0.2;

function main() {
  const matched = (sound) => ($("match").checked ? sound.matchDb : 0);
  const repairs = $("repairs") && new Repairs({ pick, tick: () => timeline.redraw() });
  const timeline = new Timeline(repairs, { click: (time) => play(time), pick, move: mark, fail: tell });
  const player = new Player(mix, loop, tell);
  let frame = null, wasInView = false;

  /** One gain keeps the loudest sound within full scale. Matching may lift no peak to more than twice that sound's. */
  function mix() {
    const peak = Math.max(...timeline.sounds.map((lane) => lane.peak)), room = 1 / Math.max(peak, 1);
    const gains = run.sounds.map((sound) => room * fromDb(matched(sound)));
    return { gains, ceiling: Math.min(2 * peak, 1), notes: $("notes")?.checked, recording: $("recording")?.checked ?? true };
  }

  function loop() {
    const { start, end } = timeline.view;
    return $("loop").checked ? { start, end: Math.max(end, start + SHORTEST_LOOP_S) } : null;
  }

  function tell(message) {
    $("notice").value = message;
    $("play").textContent = player.playing ? "Pause" : "Play";
    timeline.sounds.forEach((lane, sound) => {
      const db = matched(run.sounds[sound]);
      $("sounds").children[sound].ariaPressed = sound === player.sound;
      lane.figure.classList.toggle("heard", sound === player.sound);
      lane.figure.lastChild.textContent = lane.title + (Math.abs(db) < 0.05 ? "" : `, played at ${db > 0 ? "+" : ""}${db.toFixed(1)} dB`);
    });
    mark();
  }

  /** The view turns the page when the playhead runs out of it, unless the user has gone elsewhere. */
  function mark() {
    const { time } = player, { start, end, span } = timeline.view;
    if (player.playing && wasInView && time > end && time - end < span && !loop() && span >= 1) timeline.show(time, span);
    wasInView = time >= start && time <= end;
    $("time").value = clockTime(time, 2);
    timeline.mark(time, repairs?.chosen);
    if (player.playing) frame ??= requestAnimationFrame(() => { frame = null; mark(); });
  }

  function play(time) {
    wasInView = false;
    player.play(time);
  }

  function reveal() {
    const { start, end, span } = timeline.view, { time } = player;
    if (time < start || time > end) timeline.show(time - span / 4, span);
  }

  function pick(row) {
    const span = clamp(2 * row.length, AROUND_REPAIR_S, WIDEST_REPAIR_S), start = Math.max(row.start, run.start);
    const from = Math.max(start - APPROACH_S, run.start);
    repairs.choose(row);
    timeline.show(start - span / 4, span);
    play(isHeld(clipAt(from)) || !isHeld(clipAt(start)) ? from : clipStart(clipAt(start)));
    if ($("timeline").getBoundingClientRect().top < 0) $("workspace").scrollIntoView();
  }

  function toggle() {
    if (player.playing) player.pause();
    else player.resume();
    reveal();
  }

  function seek(share) {
    player.seek(player.time + share * timeline.view.span);
    reveal();
  }

  /** About the chosen repair or else the playhead, if one is in view. */
  function zoom(factor) {
    const { start, end } = timeline.view;
    timeline.zoom(factor, [repairs?.chosen?.start, player.time].find((time) => time > start && time < end) ?? (start + end) / 2);
  }

  const step = (by) => repairs?.beside(by) && pick(repairs.beside(by));
  const keys = {
    " ": toggle, arrowleft: () => seek(-0.1), arrowright: () => seek(0.1),
    "+": () => zoom(0.5), "=": () => zoom(0.5), "-": () => zoom(2), 0: () => timeline.show(run.start, Infinity),
    j: () => step(1), k: () => step(-1), x: () => repairs?.chosen && repairs.tick(repairs.chosen),
    l: () => $("loop").click(), m: () => $("match").click(), n: () => $("notes")?.click(), r: () => $("recording")?.click(),
  };
  for (let sound = 0; sound < 9; sound++) keys[sound + 1] = () => sound < run.sounds.length && player.change(sound);

  /** A button for each sound, unless they are there. */
  function listSounds() {
    if ($("sounds").children.length === run.sounds.length) return;
    $("sounds").replaceChildren(...run.sounds.map(({ name }, sound) => element("button",
      { type: "button", ariaKeyShortcuts: sound + 1, onclick: keys[sound + 1] }, element("kbd", { ariaHidden: true }, sound + 1), name)));
  }

  /** Another run of the same recording. What plays goes on. */
  function show(data) {
    const gains = String(mix().gains);
    Object.assign(run, data);
    $("findings").replaceChildren(...run.findings.map((text) => element("li", {}, text)));
    $("warnings").replaceChildren(...run.warnings.map((text) => element("p", { className: "warning" }, text)));
    repairs.load();
    listSounds();
    timeline.build();
    timeline.renew();
    if (gains !== String(mix().gains) || run.notes.length) player.change();
    tell("");
  }

  for (const [id, key] of [["play", " "], ["zoom-in", "+"], ["zoom-out", "-"], ["zoom-all", 0]]) $(id).onclick = keys[key];
  for (const id of ["match", "loop", "notes", "recording"].filter($)) $(id).onchange = () => player.change();
  $("partials").onchange = () => {
    const unseen = $("partials").checked && !timeline.details.of(timeline.view).indices.length;
    tell(unseen ? "Partials show in a close view of a part that has sound." : "");
    timeline.redraw();
  };

  // Space works a control that was reached with the Tab key. After a click it plays, as in any editor.
  let tabbed = false;
  addEventListener("pointerdown", () => { tabbed = false; });
  addEventListener("keydown", (event) => {
    const action = keys[event.key.toLowerCase()], isControl = event.target.matches("button, input, select, summary");
    const isField = event.target.matches("input:not([type=checkbox], [type=range]), select:not(#filter)");
    tabbed ||= event.key === "Tab";
    if (isField || (event.target.type === "range" && event.key.startsWith("Arrow"))) return;
    if (!action || event.ctrlKey || event.metaKey || event.altKey || (event.key === " " && tabbed && isControl)) return;
    event.preventDefault();
    action();
  });
  addEventListener("keyup", (event) => { if (event.key === " " && !tabbed && event.target.type !== "text") event.preventDefault(); });

  const shades = new ImageData(256, 1);
  for (let n = 0; n < 256; n++) shades.data.set([...COLOURS.subarray(3 * n, 3 * n + 3), 255], 4 * n);
  $("colours").getContext("2d").putImageData(shades, 0, 0);
  listSounds();
  tell("");
  return { player, timeline, repairs, keys, pick, show };
}

if (run.live) setUpSession(main());
else if (run.sounds.length) main();
