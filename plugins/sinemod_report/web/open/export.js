// The Export tab, which writes the files for this recording and for others.

const LOSSY_FORMATS = ["mp3", "m4a", "opus", "ogg"];
const UNLISTED_FORMATS = ["aif", "aifc"]; // the menu has "aiff"
const FORMAT_WORDS = {
  "": "As the recording",
  "mp3": "MP3: small, and plays everywhere",
  "flac": "FLAC: loses nothing",
  "wav": "WAV: loses nothing, but is large",
  "mid": "MIDI",
};
// The ids of the fields, which are also their keys in the session's `choices.files`.
const TAG_FIELDS = ["album", "artist", "year"];
const FILE_FIELDS = ["format", "bitrate", ...TAG_FIELDS, "folder"];
const NO_EXPORT_YET = { running: false, fraction: 0, left_s: null, outcomes: [] };

/** Makes a `details` element that unfolds to a list for each array of texts. */
function foldedLists(summary, ...textArrays) {
  const lists = textArrays.map((texts) => element("ul", {}, ...listItems(texts)));
  return element("details", {}, element("summary", {}, summary), ...lists);
}

function filesWrittenText(count) {
  if (count === 0) return "its files are already there.";
  return count === 1 ? "wrote 1 file." : `wrote ${count} files.`;
}

/** Makes the element that tells how the export of one recording went. */
function makeOutcome({ recording, error, files, removed, warnings, said: findings, command }) {
  const name = element("strong", {}, `${plainName(recording)}: `);
  if (error) return element("p", { className: "warning" }, name, error);

  const parts = [
    element("p", {}, name, filesWrittenText(files.length)),
    ...warningParagraphs(warnings),
    foldedLists("The files, and what was done", files, findings),
  ];
  if (removed.length) {
    const summary = `It removed or replaced ${removed.length} of its own earlier files.`;
    parts.push(foldedLists(summary, removed));
  }
  parts.push(element("p", { className: "note" }, "This command gives the same files:"));
  parts.push(element("code", { className: "command" }, command));
  return element("div", { className: "outcome" }, ...parts);
}

/** Says why an export ended early, or nothing if it did not. */
function earlyEndText(task) {
  if (task.running) return "";
  if (task.error) return task.error;
  return task.cancelled ? "Cancelled. No half-written file is left." : "";
}

/** Shows or hides a field together with its label. */
function showField(id, isShown) {
  $(id).hidden = !isShown;
  $(id).labels[0].hidden = !isShown;
}

/** Fills the menu of formats: first the default, which is "", and those that have words. */
function listFormats(formats, hasSound) {
  const listed = ["", ...formats.filter((format) => !UNLISTED_FORMATS.includes(format))];
  const described = listed.filter((format) => format in FORMAT_WORDS);
  const undescribed = listed.filter((format) => !(format in FORMAT_WORDS));
  for (const format of [...described, ...undescribed]) {
    const words = FORMAT_WORDS[format] ?? format.toUpperCase();
    $("format").append(new Option(format === "" && !hasSound ? "The usual" : words, format));
  }
}

/** Starts an export of the recordings with these names, or of this one if there are none. */
function startExport(session, otherNames) {
  session.request("export", () => ({
    revision: session.status.revision,
    replace: $("replace").checked,
    others: otherNames,
  }));
}

/** Lists the other recordings with tick boxes, and makes the button that exports them work. */
function setUpOtherRecordings(session, names) {
  const list = $("others").querySelector(".scroller");
  for (const name of names) {
    const checkbox = element("input", { type: "checkbox", value: name, checked: true });
    list.append(element("label", {}, checkbox, plainName(name)));
  }
  $("others").hidden = names.length === 0;
  $("write-others").onclick = () => {
    const tickedNames = [...list.querySelectorAll(":checked")].map(({ value }) => value);
    if (tickedNames.length) startExport(session, tickedNames);
    else session.showProblem("Tick the recordings that are to be exported.");
  };
}

/** Brings the fields, the progress and the outcomes in step with the session. */
function showExport(session) {
  const { files } = session.choices;
  for (const id of FILE_FIELDS) setValue($(id), files[id]);
  showField("bitrate", LOSSY_FORMATS.includes(files.format));

  const task = session.status.export ?? NO_EXPORT_YET;
  $("write").disabled = task.running;
  $("write-others").disabled = task.running;
  showProgress($("writing"), "Exporting.", task);
  const ending = earlyEndText(task);
  refill($("outcomes"), [task.outcomes, ending], () => [...task.outcomes.map(makeOutcome), ending]);
}

/** Fills the Export tab from the recipe's outline, and keeps it in step with the session. */
function setUpExport(session, { formats, has_sound: hasSound, others, out }) {
  listFormats(formats, hasSound);
  $("out").textContent = `The files go into ${out}, or into the folder there that you name.`;
  for (const id of FILE_FIELDS) {
    onEntry($(id), (text) => session.change({ files: { [id]: text.trim() } }));
  }
  for (const id of TAG_FIELDS) showField(id, hasSound);
  setUpOtherRecordings(session, others);
  $("write").onclick = () => startExport(session, []);
  $("cancel").onclick = () => session.request("cancel", () => ({}));
  session.watch(() => showExport(session));
}
