// The tracks: a lane whose edges can be dragged, and a list with their titles and times.

const GRIP_PX = 8, SHORTEST_TRACK_S = 0.5;

class TracksLane {
  height = 26;
  label = "Tracks";
  tracks = [];

  draw(pen, view) {
    this.tracks.forEach(({ title, start_s, end_s }, index) => {
      const [left, right] = [start_s, end_s].map((time) => clamp(view.x(time), -9, view.width + 9));
      pen.fillStyle = index % 2 ? "#1f4d7a" : "#2d6a4f";
      pen.fillRect(left, 2, right - left, this.height - 4);
      pen.fillStyle = "#fff";
      for (const x of [left, right - 3]) pen.fillRect(x, 0, 3, this.height);
      pen.save();
      pen.clip(new Path2D(`M${left} 0H${right}V${this.height}H${left}Z`));
      pen.fillText(`${index + 1}  ${title}`, Math.max(left, 0) + 8, this.height / 2);
      pen.restore();
    });
  }
}

/** The tracks with one edge moved. It pushes a neighbour that it meets, and takes along one that joins it. */
function withEdge(tracks, index, edge, time) {
  const moved = structuredClone(tracks), own = moved[index], isStart = edge === "start_s";
  const [other, otherEdge] = isStart ? [moved[index - 1], "end_s"] : [moved[index + 1], "start_s"], joined = other?.[otherEdge] === own[edge];
  own[edge] = isStart ? clamp(time, other ? other.start_s + SHORTEST_TRACK_S : run.start, own.end_s - SHORTEST_TRACK_S)
    : clamp(time, own.start_s + SHORTEST_TRACK_S, other ? other.end_s - SHORTEST_TRACK_S : run.end);
  if (other && (joined || (isStart ? other.end_s > own.start_s : other.start_s < own.end_s))) other[otherEdge] = own[edge];
  return moved;
}

class TrackEditor {
  constructor(session) {
    Object.assign(this, { session, timeline: session.page.timeline, lane: new TracksLane() });
    $("cut").onchange = () => session.change({ cut: $("cut").checked });
    $("refind").onclick = () => this.edit(() => []);
    $("split").onclick = () => this.split(session.page.player.time);
    session.watch(() => this.show());
  }

  get tracks() { return this.session.choices.tracks.length ? this.session.choices.tracks : this.session.status.found; }

  /** A track that has only its number for a title gets its new number. */
  edit(change) {
    const renumbered = (track, index) => (/^(Track \d+)?$/.test(track.title) ? { ...track, title: `Track ${index + 1}` } : track);
    return this.session.changeSeen(() => ({ tracks: change(structuredClone(this.tracks)).map(renumbered) }));
  }

  split(time) {
    const index = this.tracks.findIndex(({ start_s, end_s }) => time > start_s + SHORTEST_TRACK_S && time < end_s - SHORTEST_TRACK_S);
    if (index < 0) return this.session.refuse("First click inside a track, where it is to be split.");
    return this.edit((all) => all.toSpliced(index, 1, { ...all[index], end_s: time }, { title: "", start_s: time, end_s: all[index].end_s }));
  }

  show() {
    const { cut } = this.session.choices, { tracks, lane } = this, list = $("cutting").querySelector("ol");
    $("cut").checked = cut;
    $("cutting").hidden = !cut;
    $("refind").disabled = !this.session.choices.tracks.length;
    fill(list, [cut, tracks.length], () => {
      this.timeline.extra = cut ? lane : null;
      this.timeline.build();
      return tracks.map((_, index) => this.line(index));
    });
    tracks.forEach(({ title, start_s, end_s }, index) => (
      list.children[index].querySelectorAll("input").forEach((field, n) => setValue(field, [title, clockTime(start_s, 2), clockTime(end_s, 2)][n]))));
    if (!this.dragging && JSON.stringify(lane.tracks) !== JSON.stringify(tracks)) this.draw(tracks);
  }

  draw(tracks) {
    this.lane.tracks = tracks;
    this.timeline.redraw();
  }

  line(index) {
    const field = (name, className, use) => onEntry(element("input", { ariaLabel: `${name} of track ${index + 1}`, className }), use);
    const time = (name, edge) => field(name, "time", (text) => (Number.isNaN(secondsOf(text))
      ? this.session.refuse("Write a time as 90 or 1:30.") : this.edit((all) => withEdge(all, index, edge, secondsOf(text)))));
    const button = (text, ariaLabel, disabled, change) => element("button", { type: "button", title: ariaLabel, ariaLabel, disabled, onclick: () => this.edit(change) }, text);
    return element("li", {}, element("div", {},
      field("Title", "", (title) => this.edit((all) => all.with(index, { ...all[index], title }))), time("Start", "start_s"), time("End", "end_s"),
      button("Join", `Join track ${index + 1} to the one before`, !index, (all) => all.toSpliced(index - 1, 2, { ...all[index - 1], end_s: all[index].end_s })),
      button("×", `Leave out track ${index + 1}`, this.tracks.length < 2, (all) => all.toSpliced(index, 1))));
  }

  /** Of two edges at one place, the pointer takes that of the track that it is in. */
  grab(lane, time) {
    const { tracks, timeline: { view } } = this;
    const distance = ([index, edge]) => Math.abs(view.x(tracks[index][edge]) + (edge === "start_s" ? 1.5 : -1.5) - view.x(time));
    const [nearest] = tracks.flatMap((_, index) => [[index, "start_s"], [index, "end_s"]]).sort((a, b) => distance(a) - distance(b));
    if (lane !== this.lane || !nearest || distance(nearest) > GRIP_PX) return null;
    document.activeElement.blur(); // which enters a title that is still being typed
    let movedTo = null;
    return {
      move: (to) => {
        movedTo = to;
        this.dragging = true;
        this.draw(withEdge(tracks, ...nearest, to));
      },
      drop: async () => {
        if (movedTo !== null) await this.edit((all) => withEdge(all, ...nearest, movedTo));
        this.dragging = false;
      },
    };
  }
}
