// Keeps the page in step with the server's session, which other tabs may change too.

class Session {
  /** `page` is what `main` gives. */
  constructor(page) {
    Object.assign(this, { page, watchers: [], queue: Promise.resolve(), status: null });
  }

  get choices() { return this.status.choices; }

  /** The watcher is called now, and after each change. */
  watch(watcher) {
    this.watchers.push(watcher);
    watcher();
  }

  /** Requests go one after another, so that no answer is older than the last. `body` gives what is sent. */
  request(path, body) {
    this.queue = this.queue.then(async () => {
      try {
        await this.take(await ask(path, body?.()));
        if (body || this.lost) this.refuse("");
        this.lost = false;
      } catch (error) {
        this.refuse(error.message);
        this.lost ||= !body;
      }
    });
    return this.queue;
  }

  refuse(message) {
    $("problem").textContent = message;
    this.watchers.forEach((watcher) => watcher());
  }

  /** `change` may be a function, which is called when its turn has come. */
  change(change) {
    return this.request("change", () => ({ ...(change instanceof Function ? change() : change), at_s: this.page.player.time }));
  }

  /** For what must not follow another tab's change unseen. */
  changeSeen(change) { return this.change(() => ({ ...(change instanceof Function ? change() : change), revision: this.status.revision })); }

  async take(status) {
    const { player, timeline } = this.page, before = this.status;
    if (!status.choices) location.reload();
    this.status = status;
    if (status.heard !== run.heard) {
      await player.renew(status.heard);
      timeline.renew();
      if (before) ask("lanes").then((lanes) => { Object.assign(run, lanes); timeline.build(); }, () => {});
    }
    if (before && status.drawn !== before.drawn) this.page.show(await ask("run"));
    const text = status.rough ? "Measuring the whole recording again; until then, what you hear is close but not final."
      : "You hear the change. The findings and the overview will follow.";
    showProgress($("behind"), text, status.task);
    $("findings").classList.toggle("stale", status.behind);
    if (status.task.error) $("problem").textContent = status.task.error;
    [$("undo").disabled, $("redo").disabled] = [!status.can_undo, !status.can_redo];
    this.watchers.forEach((watcher) => watcher());
  }

  async poll() {
    for (;; await sleep(POLL_MS)) await this.request("status");
  }
}

/** Shows a value, unless the user is typing in that field. */
function setValue(field, value) {
  if (!field.dataset.typing) field.value = value;
}

/** Calls `use` with what was entered, when it is complete. */
function onEntry(field, use) {
  field.addEventListener("input", () => { field.dataset.typing = "yes"; });
  field.addEventListener("change", async () => {
    const { value } = field;
    await use(value);
    if (field.value === value) delete field.dataset.typing;
  });
  field.addEventListener("blur", () => { delete field.dataset.typing; });
  return field;
}

/** Fills an element again only if what it shows has changed, so that the focus stays. */
function fill(box, data, make) {
  const key = JSON.stringify(data);
  if (box.shown !== key) box.replaceChildren(...make());
  box.shown = key;
}

/** "1:15.5" is 75.5. What is no time is NaN. */
const secondsOf = (text) => (text.trim() ? text.replace(",", ".").split(":").reduce((sum, part) => 60 * sum + Number(part), 0) : NaN);

function tabs(hiddenIds) {
  for (const id of hiddenIds) $(`${id}-tab`).hidden = true;
  const all = [...document.querySelectorAll("[role=tab]")], shown = all.filter((tab) => !tab.hidden);
  const select = (chosen) => all.forEach((tab) => {
    Object.assign(tab, { ariaSelected: tab === chosen, tabIndex: tab === chosen ? 0 : -1 });
    $(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  });
  shown.forEach((tab, place) => {
    tab.onclick = () => select(tab);
    tab.onkeydown = (event) => {
      const next = shown.at((place + ({ ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? 0)) % shown.length);
      if (next === tab) return;
      event.stopPropagation();
      next.focus();
      select(next);
    };
  });
  select(shown[0]);
}

async function setUpSession(page) {
  const session = new Session(page), outline = await ask("outline");
  await session.request("status");
  tabs([outline.kinds.length ? null : "repairs", outline.has_sound ? null : "tracks"].filter(Boolean));
  makeControls(session, outline.controls);
  const gestures = [new Marking(session, outline), new TrackEditor(session)];
  page.timeline.on.grab = (...where) => gestures.map((own) => own.grab(...where)).find(Boolean);
  makeExport(session, outline);
  $("undo").onclick = () => session.changeSeen({ step: -1 });
  $("redo").onclick = () => session.changeSeen({ step: 1 });
  addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey) && !event.target.dataset.typing && event.key.toLowerCase();
    if (key !== "z" && key !== "y") return;
    event.preventDefault();
    $(key === "y" || event.shiftKey ? "redo" : "undo").click();
  });
  document.body.dataset.ready = "yes";
  session.poll();
}
