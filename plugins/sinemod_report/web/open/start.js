// The first page: choose a recording and what to do with it, and wait while it is read.

/** The path that all of the server's addresses begin with. */
const ROOT = `/${location.pathname.split("/")[1]}/`;
/** The recipes that are offered first, in this order. */
const FIRST_JOBS = ["restore", "finish", "vocal-boost", "vocal-split", "transcribe", "edit"];
const MOST_BEGUN_LISTED = 5;
const BYTES_PER_GB = 1e9;

let largestUploadGb = Infinity; // until the server has said

function showError(error) {
  $("notice").textContent = error.message;
}

function chosenRecording() {
  return document.querySelector("#recordings :checked")?.value;
}

/** Fetches and shows all that there is to choose from, with `recording` chosen if it is given. */
async function showChoices(recording = chosenRecording()) {
  const choices = await askServer(`${ROOT}choices`);
  largestUploadGb = choices.most_gb;
  $("where").textContent = `These are the recordings in ${choices.folder}. They are never changed. `
    + `A dropped file is copied, and may have ${largestUploadGb} GB.`;
  listRecordings(choices.recordings, recording || choices.chosen || choices.recordings[0]);
  listJobs(choices.recipes);
  listBegun(choices.begun, choices.recipes);
  $("choosing").hidden = false;
}

function listRecordings(names, chosenName) {
  const labels = names.map((name) => {
    const checked = name === chosenName;
    const radio = element("input", { type: "radio", name: "recording", value: name, checked });
    return element("label", {}, radio, plainName(name));
  });
  $("recordings").replaceChildren(...labels);
  $("recordings").hidden = names.length === 0;
}

/** Offers each recipe that has a title as a large button, and the rest under "Something else". */
function listJobs(recipes) {
  const opener = (recipe) => () => openSession(chosenRecording(), recipe).catch(showError);
  const rank = ({ name }) => {
    const place = FIRST_JOBS.indexOf(name);
    return place < 0 ? FIRST_JOBS.length : place;
  };
  const titled = recipes.filter(({ title }) => title).sort((a, b) => rank(a) - rank(b));
  const buttons = titled.map(({ name, title, description }) => {
    const note = element("span", { className: "note" }, description);
    return makeButton(opener(name), element("strong", {}, title), note);
  });
  $("jobs").replaceChildren(...buttons);

  const untitled = recipes.filter(({ title }) => !title);
  const items = untitled.map(({ name, description }) => (
    element("li", {}, makeButton(opener(name), name), " ", description)
  ));
  $("other-jobs").replaceChildren(...items);
}

/** Offers to go on with the sessions that were begun earlier. */
function listBegun(sessions, recipes) {
  const titles = new Map(recipes.map(({ name, title }) => [name, title || name]));
  const items = sessions.slice(0, MOST_BEGUN_LISTED).map(({ recording, recipe }) => {
    const text = `${plainName(recording)}: ${titles.get(recipe)}`;
    const button = makeButton(() => openSession(recording, recipe).catch(showError), text);
    return element("li", {}, button);
  });
  $("begun").hidden = sessions.length === 0;
  $("begun").lastChild.replaceChildren(...items);
}

/** Has the server open a recording with a recipe, and goes to that page when it is ready. */
async function openSession(recording, recipe) {
  if (!recording) throw new Error("First choose a recording, or drop one here.");
  const id = await askServer(`${ROOT}open`, { recording, recipe });
  const address = `${ROOT}session/${id}/`;
  await waitUntilRead(address, plainName(recording));
  location.assign(address);
}

/** Shows the progress until a session has read its recording. A failure brings the choices back. */
async function waitUntilRead(address, name) {
  $("notice").textContent = "";
  $("choosing").hidden = true;
  try {
    while (true) {
      const status = await askServer(`${address}status`);
      if (status.choices) return; // which only an open session has
      if (status.task.error) throw new Error(status.task.error);
      showProgress($("reading"), `Going through ${name}.`, status.task);
      await sleep(POLL_MS / 2);
    }
  } catch (error) {
    $("reading").hidden = true;
    await showChoices();
    throw error;
  }
}

/** Copies a file to the server. Returns a promise of its name there. */
function upload(file) {
  if (file.size > largestUploadGb * BYTES_PER_GB) {
    const problem = `${file.name} has more than ${largestUploadGb} GB.`;
    throw new Error(`${problem} Put it in the folder instead.`);
  }
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(); // `fetch` does not tell how much has been sent
    request.upload.onprogress = ({ loaded, total }) => {
      const task = { running: true, fraction: loaded / total, left_s: null };
      showProgress($("sending"), `Copying ${file.name}.`, task);
    };
    request.onloadend = () => {
      $("sending").hidden = true;
      if (request.status === 200) resolve(JSON.parse(request.response));
      else reject(new Error(request.response || `${file.name} could not be copied.`));
    };
    request.open("POST", `${ROOT}upload?name=${encodeURIComponent(file.name)}`);
    request.send(file);
  });
}

/** Uploads files, and chooses each as it arrives. One bad file does not stop the rest. */
async function uploadAll(files) {
  const problems = [];
  for (const file of files) {
    try {
      await showChoices(await upload(file));
    } catch (error) {
      problems.push(error.message);
    }
  }
  $("notice").textContent = problems.join("\n");
}

/** Shows the choices. At a session's own address, this page stands in until that has been read. */
async function showStartPage() {
  $("reading").hidden = true;
  if (location.pathname === ROOT) {
    await showChoices();
  } else {
    await waitUntilRead("", "the recording");
    location.reload();
  }
}

$("files").onchange = () => uploadAll([...$("files").files]);
addEventListener("dragover", (event) => event.preventDefault()); // which allows a drop
addEventListener("drop", (event) => {
  event.preventDefault();
  uploadAll([...event.dataTransfer.files]);
});
// Unlike "load", this event also comes when the Back button returns to the page.
addEventListener("pageshow", () => showStartPage().catch(showError));
