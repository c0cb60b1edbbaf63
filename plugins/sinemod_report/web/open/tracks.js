// The tracks that a recording is cut into: a lane whose edges can be dragged, and a list with
// their titles and times. A track has a `title`, a `start_s` and an `end_s`.

const SHORTEST_TRACK_S = 0.5;
const TRACK_EDGE_PX = 3; // the width of the bar just inside either end of a track
const TRACK_GRIP_PX = 8; // a drag from this near to such a bar moves it
const UNNAMED_TRACK = /^(Track \d+)?$/;

class TracksLane {
  static COLOURS = ["#2d6a4f", "#1f4d7a"]; // by turns
  static EDGE_COLOUR = "#fff"; // and the titles'
  static OVERHANG_PX = 9; // a track is cut off this far outside the view
  static TITLE_INDENT = 8;

  height = 26;
  label = "Tracks";
  tracks = [];

  draw(ctx, view) {
    this.tracks.forEach((track, index) => this.drawTrack(ctx, view, track, index));
  }

  drawTrack(ctx, view, track, index) {
    const { COLOURS, EDGE_COLOUR, OVERHANG_PX, TITLE_INDENT } = TracksLane;
    const { height } = this;
    const left = view.clampedX(track.start_s, OVERHANG_PX);
    const right = view.clampedX(track.end_s, OVERHANG_PX);
    ctx.fillStyle = COLOURS[index % COLOURS.length];
    ctx.fillRect(left, 2, right - left, height - 4);
    ctx.fillStyle = EDGE_COLOUR;
    ctx.fillRect(left, 0, TRACK_EDGE_PX, height);
    ctx.fillRect(right - TRACK_EDGE_PX, 0, TRACK_EDGE_PX, height);

    ctx.save();
    ctx.clip(new Path2D(`M${left} 0H${right}V${height}H${left}Z`)); // the track's rectangle
    ctx.fillText(`${index + 1}  ${track.title}`, Math.max(left, 0) + TITLE_INDENT, height / 2);
    ctx.restore();
  }
}

// Each of these edits returns new tracks, and leaves those that it is given as they are.

/** Moves a track's start. The end of the track before goes along if they join or would overlap. */
function withStartAt(tracks, index, time) {
  const edited = structuredClone(tracks);
  const track = edited[index];
  const previous = edited[index - 1];
  const wereJoined = previous?.end_s === track.start_s;
  const earliest = previous ? previous.start_s + SHORTEST_TRACK_S : run.start;
  track.start_s = clamp(time, earliest, track.end_s - SHORTEST_TRACK_S);
  if (previous && (wereJoined || previous.end_s > track.start_s)) previous.end_s = track.start_s;
  return edited;
}

/** Moves a track's end. The start of the next track goes along if they join or would overlap. */
function withEndAt(tracks, index, time) {
  const edited = structuredClone(tracks);
  const track = edited[index];
  const next = edited[index + 1];
  const wereJoined = next?.start_s === track.end_s;
  const latest = next ? next.end_s - SHORTEST_TRACK_S : run.end;
  track.end_s = clamp(time, track.start_s + SHORTEST_TRACK_S, latest);
  if (next && (wereJoined || next.start_s < track.end_s)) next.start_s = track.end_s;
  return edited;
}

function withTitle(tracks, index, title) {
  return tracks.with(index, { ...tracks[index], title });
}

/** Splits a track in two. The first part keeps the title. */
function withSplitAt(tracks, index, time) {
  const first = { ...tracks[index], end_s: time };
  const second = { title: "", start_s: time, end_s: tracks[index].end_s };
  return tracks.toSpliced(index, 1, first, second);
}

/** Joins a track to the one before it, whose title they keep. */
function withJoined(tracks, index) {
  const joined = { ...tracks[index - 1], end_s: tracks[index].end_s };
  return tracks.toSpliced(index - 1, 2, joined);
}

function withoutTrack(tracks, index) {
  return tracks.toSpliced(index, 1);
}

/** Gives each track that has no title, or only a number for one, its present number. */
function renumbered(tracks) {
  return tracks.map((track, index) => (
    UNNAMED_TRACK.test(track.title) ? { ...track, title: `Track ${index + 1}` } : track
  ));
}

/** The Tracks tab, and the drags in the lane of the tracks. */
class TrackEditor {
  constructor(session) {
    this.session = session;
    this.timeline = session.page.timeline;
    this.lane = new TracksLane();
    this.isDragging = false;
    $("cut").onchange = () => session.change({ cut: $("cut").checked });
    $("refind").onclick = () => this.edit(() => []);
    $("split").onclick = () => this.split(session.page.player.time);
    session.watch(() => this.show());
  }

  /** The user's tracks, or while there are none, the tracks that the run found. */
  get tracks() {
    const { choices, status } = this.session;
    return choices.tracks.length ? choices.tracks : status.found;
  }

  /** Sends the tracks that `makeEdited(tracks)` gives once all earlier requests are answered. */
  edit(makeEdited) {
    return this.session.changeIfCurrent(() => ({ tracks: renumbered(makeEdited(this.tracks)) }));
  }

  /** Splits the track that holds a time, if both parts are long enough. */
  split(time) {
    const hasRoom = (track) => (
      time > track.start_s + SHORTEST_TRACK_S && time < track.end_s - SHORTEST_TRACK_S
    );
    const index = this.tracks.findIndex(hasRoom);
    if (index < 0) this.session.showProblem("First click inside a track, where it is to be split.");
    else this.edit((tracks) => withSplitAt(tracks, index, time));
  }

  /** Brings the tab and the lane in step with the session. */
  show() {
    const { choices } = this.session;
    const { tracks } = this;
    $("cut").checked = choices.cut;
    $("cutting").hidden = !choices.cut;
    $("refind").disabled = choices.tracks.length === 0;

    const list = $("cutting").querySelector("ol");
    refill(list, [choices.cut, tracks.length], () => {
      this.timeline.tracksLane = choices.cut ? this.lane : null;
      this.timeline.buildLanes();
      return tracks.map((_, index) => this.makeLine(index));
    });
    tracks.forEach((track, index) => {
      const [titleField, startField, endField] = list.children[index].querySelectorAll("input");
      setValue(titleField, track.title);
      setValue(startField, clockTime(track.start_s, 2));
      setValue(endField, clockTime(track.end_s, 2));
    });

    const laneIsStale = JSON.stringify(this.lane.tracks) !== JSON.stringify(tracks);
    if (laneIsStale && !this.isDragging) this.showInLane(tracks);
  }

  showInLane(tracks) {
    this.lane.tracks = tracks;
    this.timeline.redraw();
  }

  /** Makes the list item of a track, with empty fields. */
  makeLine(index) {
    const name = `track ${index + 1}`;
    const title = element("input", { ariaLabel: `Title of ${name}`, className: "" });
    onEntry(title, (text) => this.edit((tracks) => withTitle(tracks, index, text)));
    const start = this.makeTimeField(`Start of ${name}`, index, withStartAt);
    const end = this.makeTimeField(`End of ${name}`, index, withEndAt);
    const join = this.makeEditButton("Join", `Join ${name} to the one before`, index, withJoined);
    join.disabled = index === 0;
    const leaveOut = this.makeEditButton("×", `Leave out ${name}`, index, withoutTrack);
    leaveOut.disabled = this.tracks.length < 2;
    return element("li", {}, element("div", {}, title, start, end, join, leaveOut));
  }

  /** Makes a field whose time is applied with `withEdgeAt(tracks, index, time)`. */
  makeTimeField(description, index, withEdgeAt) {
    const field = element("input", { ariaLabel: description, className: "time" });
    onEntry(field, (text) => {
      const time = parseTime(text);
      if (Number.isNaN(time)) return this.session.showProblem(NOT_A_TIME);
      return this.edit((tracks) => withEdgeAt(tracks, index, time));
    });
    return field;
  }

  /** Makes a button that applies `withEdit(tracks, index)`. */
  makeEditButton(text, description, index, withEdit) {
    const button = makeButton(() => this.edit((tracks) => withEdit(tracks, index)), text);
    button.title = description;
    button.ariaLabel = description;
    return button;
  }

  /**
   * Returns the edge within reach of a time, as a track's `index` and its `withEdgeAt`, or null.
   *
   * Each edge counts from the middle of its bar, so of two edges at one place the pointer takes
   * that of the track that it is in.
   */
  edgeNear(time) {
    const { view } = this.timeline;
    const inset = TRACK_EDGE_PX / 2;
    const edges = this.tracks.flatMap((track, index) => [
      { index, withEdgeAt: withStartAt, x: view.x(track.start_s) + inset },
      { index, withEdgeAt: withEndAt, x: view.x(track.end_s) - inset },
    ]);
    const distance = (edge) => Math.abs(edge.x - view.x(time));
    const [nearest] = edges.sort((a, b) => distance(a) - distance(b));
    return nearest && distance(nearest) <= TRACK_GRIP_PX ? nearest : null;
  }

  /** Takes over a drag of a track's edge. The lane follows it, and the drop is sent. */
  grab(lane, time) {
    const edge = lane === this.lane ? this.edgeNear(time) : null;
    if (!edge) return null;
    const { index, withEdgeAt } = edge;
    const tracksAtGrab = this.tracks;
    document.activeElement.blur(); // which enters a title that is still being typed
    let movedTo = null;
    return {
      move: (toTime) => {
        movedTo = toTime;
        this.isDragging = true;
        this.showInLane(withEdgeAt(tracksAtGrab, index, toTime));
      },
      drop: async () => {
        if (movedTo !== null) await this.edit((tracks) => withEdgeAt(tracks, index, movedTo));
        this.isDragging = false;
      },
    };
  }
}
