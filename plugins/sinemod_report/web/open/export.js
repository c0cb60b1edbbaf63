// Writes the files, for this recording and for others.

const LOSSY = ["mp3", "m4a", "opus", "ogg"];
const FORMAT_WORDS = { "": "As the recording", mp3: "MP3: small, and plays everywhere", flac: "FLAC: loses nothing", wav: "WAV: loses nothing, but is large", mid: "MIDI" };

function outcomeOf({ recording, error, files, removed, warnings, said, command }) {
  const folded = (summary, ...content) => element("details", {}, element("summary", {}, summary), ...content);
  const list = (texts) => element("ul", {}, ...texts.map((text) => element("li", {}, text))), name = element("strong", {}, `${plainName(recording)}: `);
  if (error) return element("p", { className: "warning" }, name, error);
  return element("div", { className: "outcome" },
    element("p", {}, name, files.length ? `wrote ${files.length} ${files.length === 1 ? "file" : "files"}.` : "its files are already there."),
    ...warnings.map((text) => element("p", { className: "warning" }, text)),
    folded("The files, and what was done", list(files), list(said)),
    removed.length ? folded(`It removed or replaced ${removed.length} of its own earlier files.`, list(removed)) : "",
    element("p", { className: "note" }, "This command gives the same files:"), element("code", { className: "command" }, command));
}

function makeExport(session, { formats, has_sound: hasSound, others, out }) {
  const fields = ["format", "bitrate", "album", "artist", "year", "folder"], boxes = $("others").querySelector(".scroller");
  const show = (id, shown) => { $(id).hidden = $(id).labels[0].hidden = !shown; };
  const write = (names) => session.request("export", () => ({ revision: session.status.revision, replace: $("replace").checked, others: names }));
  const offered = ["", ...formats.filter((own) => !["aif", "aifc"].includes(own))].sort((a, b) => (b in FORMAT_WORDS) - (a in FORMAT_WORDS));
  $("format").append(...offered.map((own) => new Option(own || hasSound ? FORMAT_WORDS[own] ?? own.toUpperCase() : "The usual", own)));
  $("out").textContent = `The files go into ${out}, or into the folder there that you name.`;
  for (const id of fields) onEntry($(id), (text) => session.change({ files: { [id]: text.trim() } }));
  for (const id of ["album", "artist", "year"]) show(id, hasSound);
  boxes.append(...others.map((value) => element("label", {}, element("input", { type: "checkbox", value, checked: true }), plainName(value))));
  $("others").hidden = !others.length;
  $("write").onclick = () => write([]);
  $("write-others").onclick = () => {
    const names = [...boxes.querySelectorAll(":checked")].map(({ value }) => value);
    return names.length ? write(names) : session.refuse("Tick the recordings that are to be exported.");
  };
  $("cancel").onclick = () => session.request("cancel", () => ({}));
  session.watch(() => {
    const { files } = session.choices, task = session.status.export ?? { running: false, fraction: 0, left_s: null, outcomes: [] };
    for (const id of fields) setValue($(id), files[id]);
    show("bitrate", LOSSY.includes(files.format));
    $("write").disabled = $("write-others").disabled = task.running;
    showProgress($("writing"), "Exporting.", task);
    const ending = task.running ? "" : task.error || (task.cancelled ? "Cancelled. No half-written file is left." : "");
    fill($("outcomes"), [task.outcomes, ending], () => [...task.outcomes.map(outcomeOf), ending]);
  });
}
