// The table of repairs, and the edited list that its tick boxes make.
//
// A tick overrules what the run did with a repair. In a report, ticks are saved as a CSV file. In
// `sinemod open`, each goes to the server at once, as one of the user's marks.

const PAGE_ROWS = 100;
/** The columns that a first click sorts in rising order. The rest begin with their greatest. */
const FIRST_SORTED_ASCENDING = ["start", "channel", "kind"];
const EDITS_HEADER = "start_s,end_s,channel,kind,size_db,done,recording";

/** Writes a length in the unit that suits it: "2.5 ms", "250 ms", "2.5 s" or "2:30". */
function lengthText(seconds) {
  if (seconds < 0.1) return `${toSignificant(1000 * seconds, 2)} ms`;
  if (seconds < 1) return `${toSignificant(1000 * seconds, 3)} ms`;
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  return clockTime(seconds, 0);
}

/** Orders two numbers, strings or booleans, for `sort`. */
function compare(a, b) {
  if (a < b) return -1;
  return a > b ? 1 : 0;
}

/** Returns a key that a mark shares with the repair that it overrules. */
function placeOf(mark) {
  const times = `${mark.start_s.toFixed(4)} ${mark.end_s.toFixed(4)}`;
  return `${mark.kind} ${times} ${mark.channel} ${Math.round(mark.frequency_hz)}`;
}

/** Quotes a name for a CSV file. An apostrophe keeps a spreadsheet from taking it for a formula. */
function csvCell(name) {
  const harmless = name.replace(/^[-=+@\s]/, "'$&");
  const oneLine = harmless.replace(/[\r\n]/g, " ");
  return `"${oneLine.replaceAll('"', '""')}"`;
}

/** One repair. The `data-key` of each column in repairs.html names one of its fields. */
class RepairRow {
  /** Takes the array that page.py packs a repair in. */
  constructor([start, end, channel, kind, size, done, hz, edited]) {
    this.start = start;
    this.end = end;
    this.length = end - start;
    this.channel = channel; // 0 for all
    this.kind = kind;
    this.size = size; // in dB, or null
    this.done = Boolean(done);
    this.hz = hz; // 0 for none
    this.edited = Boolean(edited); // whether the user decided it before this run
    this.ticked = false;
    this.mark = undefined; // in `sinemod open`, the user's mark that overrules it
  }

  /** Whether the repair is done without a tick. In `sinemod open`, an edit is such a tick. */
  get isDoneUnticked() {
    return run.live && this.edited ? !this.done : this.done;
  }

  /** Whether the repair is of a kind that only a setting turns on and off. */
  get isFixed() {
    return run.fixedKinds.includes(this.kind);
  }

  get channelText() {
    return this.channel ? String(this.channel) : "all";
  }

  get sizeText() {
    return this.size?.toFixed(1) ?? "";
  }

  /** Returns the mark that overrules this repair, as the server takes it. */
  asMark() {
    return {
      kind: this.kind,
      start_s: this.start,
      end_s: this.end,
      channel: this.channel,
      size_db: this.size,
      done: !this.isDoneUnticked,
      frequency_hz: toSignificant(this.hz, 6),
    };
  }

  /** Returns this repair's line in the edited list, with its tick applied. */
  asCsvLine() {
    const kind = this.hz && this.size === null ? `${this.kind} ${this.hz} Hz` : this.kind;
    const isToBeDone = this.ticked ? !this.done : this.done;
    const cells = [
      this.start.toFixed(5),
      this.end.toFixed(5),
      this.channelText,
      kind,
      this.sizeText,
      isToBeDone ? "yes" : "no",
      csvCell(run.recording),
    ];
    return cells.join(",");
  }
}

/** The run's repairs, filtered, sorted and shown a page at a time. */
class RepairTable {
  /** `handlers` has `pick(row)` and `tick()`. If it gets `overrule(row)`, that handles ticks. */
  constructor(handlers) {
    this.handlers = handlers;
    this.body = document.querySelector("#repairs tbody");
    this.scroller = this.body.closest(".scroller");
    this.headings = document.querySelectorAll("#repairs th button");
    this.sortKey = "start";
    this.isAscending = true;
    /** The rows that pass the filter, in the table's order. */
    this.listed = [];
    /** The place in `listed` at which the page begins. */
    this.pageStart = 0;
    /** The `tr` element of each row on the page. */
    this.lines = new Map();
    /** The row that was picked last, or the stretch of a mark that was. */
    this.chosen = undefined;
    this.marks = [];
    this.hasUnsavedTicks = false;
    this.listen();
    this.load();
  }

  listen() {
    $("filter").onchange = () => this.list();
    $("earlier").onclick = () => this.turnTo(this.pageStart - PAGE_ROWS);
    $("later").onclick = () => this.turnTo(this.pageStart + PAGE_ROWS);
    $("save")?.addEventListener("click", () => this.save());
    for (const heading of this.headings) heading.onclick = () => this.sortBy(heading.dataset.key);
    addEventListener("beforeunload", (event) => {
      if (this.hasUnsavedTicks) event.preventDefault();
    });
  }

  /** Takes the run's rows, and keeps the user's choice, filter, page, scrolling and focus. */
  load() {
    const controls = () => [...this.body.querySelectorAll("input, button")];
    const focusedPlace = controls().indexOf(document.activeElement);
    const { scrollTop } = this.scroller;

    this.allRows = run.repairs.map((cells) => new RepairRow(cells));
    // Earlier edits outside the stretch are not shown, but they stay in the edited list.
    this.rows = this.allRows.filter((row) => row.end >= run.start && row.start <= run.end);
    this.kinds = [...new Set(this.rows.map((row) => row.kind))].sort();
    if (this.chosen) {
      const { kind, start, channel } = this.chosen;
      const isSame = (row) => row.kind === kind && row.start === start && row.channel === channel;
      this.chosen = this.rows.find(isSame);
    }
    this.offerFilters();
    this.setMarks(this.marks);
    this.list(this.pageStart);

    this.scroller.scrollTop = scrollTop;
    controls()[focusedPlace]?.focus();
  }

  /** Fills the menu of filters. The chosen one stays chosen, if it is still there. */
  offerFilters() {
    const menu = $("filter");
    const chosenName = menu.value;
    const counted = (name, test) => {
      const count = this.rows.filter(test).length;
      return { option: new Option(`${name} (${count})`, name), test };
    };
    this.filters = [
      counted("all", () => true),
      counted("done", (row) => row.done),
      counted("left", (row) => !row.done),
      ...this.kinds.map((kind) => counted(kind, (row) => row.kind === kind)),
      { option: new Option("ticked"), test: (row) => row.ticked },
    ];
    const options = this.filters.map(({ option }) => option);
    menu.replaceChildren(...options);
    menu.selectedIndex = Math.max(options.findIndex(({ value }) => value === chosenName), 0);
  }

  /** Ticks exactly the rows that the user's marks overrule. */
  setMarks(marks) {
    const byPlace = new Map(marks.map((mark) => [placeOf(mark), mark]));
    this.marks = marks;
    for (const row of this.rows) {
      row.mark = byPlace.size ? byPlace.get(placeOf(row.asMark())) : undefined;
      this.setTicked(row, Boolean(row.mark));
    }
  }

  setTicked(row, ticked) {
    row.ticked = ticked;
    const line = this.lines.get(row);
    if (!line) return;
    line.classList.toggle("ticked", ticked);
    const checkbox = line.querySelector("input");
    if (checkbox) checkbox.checked = ticked;
  }

  colourOf(row) {
    return PALETTE[this.kinds.indexOf(row.kind) % PALETTE.length];
  }

  /** Sorts by a column, or turns the order round if the table is sorted by that already. */
  sortBy(key) {
    if (key === this.sortKey) this.isAscending = !this.isAscending;
    else this.isAscending = FIRST_SORTED_ASCENDING.includes(key);
    this.sortKey = key;
    this.list();
  }

  /** Filters and sorts the rows, and shows them from `pageStart` on, if there are so many. */
  list(pageStart = 0) {
    const valueOf = (row) => row[this.sortKey] ?? -Infinity;
    const sign = this.isAscending ? 1 : -1;
    const filter = this.filters[$("filter").selectedIndex];
    this.listed = this.rows.filter(filter.test);
    this.listed.sort((a, b) => sign * compare(valueOf(a), valueOf(b)));

    const order = this.isAscending ? "ascending" : "descending";
    for (const heading of this.headings) {
      heading.parentElement.ariaSort = heading.dataset.key === this.sortKey ? order : null;
    }
    this.turnTo(pageStart < this.listed.length ? pageStart : 0);
  }

  /** Shows the page that begins at this place among the listed rows. */
  turnTo(pageStart) {
    const rows = this.listed.slice(pageStart, pageStart + PAGE_ROWS);
    this.pageStart = pageStart;
    this.lines = new Map(rows.map((row) => [row, this.makeLine(row)]));
    this.body.replaceChildren(...this.lines.values());
    this.scroller.scrollTop = 0;
    $("page").value = `${pageStart + 1}–${pageStart + rows.length}`;
    for (const id of ["earlier", "page", "later"]) $(id).hidden = this.listed.length <= PAGE_ROWS;
    $("earlier").disabled = pageStart === 0;
    $("later").disabled = pageStart + PAGE_ROWS >= this.listed.length;
  }

  /** Makes the `tr` element of a row. */
  makeLine(row) {
    // The button lets the keyboard reach the line, which handles its click.
    const time = element("button", { type: "button" }, clockTime(row.start, 2));
    const swatch = element("i");
    swatch.style.background = this.colourOf(row);
    const kind = row.hz ? `${row.kind} ${Math.round(row.hz)} Hz` : row.kind;
    const yesOrNo = row.done ? "yes" : "no";
    const done = row.edited
      ? element("span", { title: "By your edits" }, `${yesOrNo}*`)
      : element("span", { title: "" }, yesOrNo);

    const cell = (...content) => element("td", {}, ...content);
    const properties = {
      className: row.ticked ? "ticked" : "",
      ariaCurrent: row === this.chosen,
      onclick: () => this.handlers.pick(row),
    };
    return element(
      "tr",
      properties,
      cell(time),
      cell(lengthText(row.length)),
      cell(row.channelText),
      cell(swatch, kind),
      cell(row.sizeText),
      cell(done),
      cell(this.makeTickBox(row)),
    );
  }

  /** Makes a row's tick box with its label, or returns the words that say why it has none. */
  makeTickBox(row) {
    if (row.isFixed) return "by switch";
    if (run.live && row.edited && !row.mark) return "by your mark";
    const checkbox = element("input", { type: "checkbox", checked: row.ticked });
    checkbox.onchange = () => this.tick(row);
    const label = element("label", {}, checkbox, row.isDoneUnticked ? "reject" : "repair");
    label.onclick = (event) => event.stopPropagation(); // a tick does not pick the row
    return label;
  }

  /** Highlights a row, and scrolls the table to it, but not the page. */
  choose(row) {
    const oldLine = this.lines.get(this.chosen);
    if (oldLine) oldLine.ariaCurrent = false;
    this.chosen = row;
    const place = this.listed.indexOf(row);
    if (place < 0) return;
    if (!this.lines.has(row)) this.turnTo(place - place % PAGE_ROWS);

    const { scroller } = this;
    const line = this.lines.get(row);
    const scrollToBottom = line.offsetTop - (scroller.clientHeight - line.offsetHeight);
    line.ariaCurrent = true;
    const scrollToTop = line.offsetTop - this.body.offsetTop; // just under the headings
    scroller.scrollTop = clamp(scroller.scrollTop, scrollToBottom, scrollToTop);
  }

  /** Returns the row that is `step` places after the chosen one, or undefined past the end. */
  neighbour(step) {
    const place = this.listed.indexOf(this.chosen) + step;
    return this.listed[Math.max(place, 0)];
  }

  /** Sets or takes back a row's tick. */
  tick(row) {
    if (!row.kind || row.isFixed) return; // the stretch of a mark has no kind
    if (this.handlers.overrule) {
      // If the server refuses, the box goes back to how it was.
      this.handlers.overrule(row).then(() => this.setTicked(row, Boolean(row.mark)));
      return;
    }
    this.setTicked(row, !row.ticked);
    const count = this.allRows.filter(({ ticked }) => ticked).length;
    this.hasUnsavedTicks = count > 0;
    $("save").disabled = count === 0;
    $("save").textContent = `Save the edited list (${count} overruled)`;
    this.handlers.tick();
  }

  /**
   * Downloads the edited list, which has only the user's decisions.
   *
   * The other rows would hold this run's findings against a later change of settings.
   */
  save() {
    const decisions = this.allRows.filter((row) => row.ticked || row.edited);
    const lines = [EDITS_HEADER, ...decisions.map((row) => row.asCsvLine())];
    const file = new Blob([`${lines.join("\n")}\n`], { type: "text/csv" });
    element("a", { href: URL.createObjectURL(file), download: `${run.stem}.edits.csv` }).click();
    this.hasUnsavedTicks = false;
  }
}
