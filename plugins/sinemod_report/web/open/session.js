// Keeps the page in step with the server's session, which other tabs may change too.

const ROUGH_PREVIEW = "Measuring the whole recording again; "
  + "until then, what you hear is close but not final.";
const EXACT_PREVIEW = "You hear the change. The findings and the overview will follow.";

class Session {
  /** `page` is the `Page`. */
  constructor(page) {
    this.page = page;
    /** The server's last answer. */
    this.status = null;
    this.watchers = [];
    this.queue = Promise.resolve();
    this.pollHasFailed = false;
  }

  /** The user's settings, marks, boxes, tracks and choices for the files. */
  get choices() {
    return this.status.choices;
  }

  /** Calls a function now, and again after each answer from the server and each problem. */
  watch(watcher) {
    this.watchers.push(watcher);
    watcher();
  }

  notifyWatchers() {
    for (const watcher of this.watchers) watcher();
  }

  /** Shows a problem, or none for "". The watchers then put back what was refused. */
  showProblem(message) {
    $("problem").textContent = message;
    this.notifyWatchers();
  }

  /**
   * Sends a request, and shows the status that comes back. With `makeBody`, it is a POST.
   *
   * Requests go one after another, so that no answer is older than the last. `makeBody()` is
   * called when this one's turn has come.
   */
  request(path, makeBody) {
    this.queue = this.queue.then(() => this.send(path, makeBody));
    return this.queue;
  }

  async send(path, makeBody) {
    const isPoll = !makeBody;
    try {
      const status = await askServer(path, makeBody?.());
      await this.showStatus(status);
      // A poll clears only a poll's problem, so that a refusal stays until the next change.
      if (!isPoll || this.pollHasFailed) this.showProblem("");
      this.pollHasFailed = false;
    } catch (error) {
      this.showProblem(error.message);
      if (isPoll) this.pollHasFailed = true;
    }
  }

  /** Sends a change of the choices. */
  change(change) {
    return this.changeInTurn(() => change);
  }

  /** Sends the change that `makeChange()` gives once all earlier requests are answered. */
  changeInTurn(makeChange) {
    return this.request("change", () => ({ ...makeChange(), at_s: this.page.player.time }));
  }

  /** Sends a change in its turn, which is refused if another tab has made one unseen. */
  changeIfCurrent(makeChange) {
    return this.changeInTurn(() => ({ ...makeChange(), revision: this.status.revision }));
  }

  /** Takes a status from the server, and fetches what it says has changed. */
  async showStatus(status) {
    const previous = this.status;
    if (!status.choices) location.reload(); // the recording is being read again
    this.status = status;
    // `heard` counts the changes of the sound, and `drawn` numbers the runs of all of it.
    if (status.heard !== run.soundVersion) {
      await this.page.player.useVersion(status.heard);
      this.page.timeline.resetDetails();
      if (previous) this.reloadLanes();
    }
    if (previous && status.drawn !== previous.drawn) this.page.showRun(await askServer("run"));

    showProgress($("behind"), status.rough ? ROUGH_PREVIEW : EXACT_PREVIEW, status.task);
    $("findings").classList.toggle("stale", status.behind);
    if (status.task.error) $("problem").textContent = status.task.error;
    $("undo").disabled = !status.can_undo;
    $("redo").disabled = !status.can_redo;
    this.notifyWatchers();
  }

  /** Fetches the curves and the notes again. If that fails, the old ones stay. */
  async reloadLanes() {
    const lanes = await askServer("lanes").catch(() => null);
    if (!lanes) return;
    Object.assign(run, lanes);
    this.page.timeline.buildLanes();
  }

  async pollForever() {
    while (true) {
      await this.request("status");
      await sleep(POLL_MS);
    }
  }
}

/** Makes the Undo and Redo buttons work, and their keys, except in a field that is being edited. */
function setUpUndo(session) {
  $("undo").onclick = () => session.changeIfCurrent(() => ({ step: -1 }));
  $("redo").onclick = () => session.changeIfCurrent(() => ({ step: 1 }));
  addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey) || isBeingEdited(event.target)) return;
    const key = event.key.toLowerCase();
    if (key !== "z" && key !== "y") return;
    event.preventDefault();
    const isRedo = key === "y" || event.shiftKey;
    $(isRedo ? "redo" : "undo").click();
  });
}

/** Adds all that `sinemod open` has to a `Page`, as far as the recipe's outline offers it. */
async function setUpSession(page) {
  const session = new Session(page);
  const outline = await askServer("outline");
  await session.request("status");

  $("repairs-tab").hidden = outline.kinds.length === 0;
  $("tracks-tab").hidden = !outline.has_sound;
  setUpTabs();
  setUpControls(session, outline.controls);
  const marking = new Marking(session, outline);
  const trackEditor = new TrackEditor(session);
  page.timeline.handlers.grab = (lane, time, y) => (
    marking.grab(lane, time, y) ?? trackEditor.grab(lane, time)
  );
  setUpExport(session, outline);
  setUpUndo(session);

  document.body.dataset.ready = "yes";
  session.pollForever();
}
