// Talks to `sinemod open`, and shows how far its work has come.

const POLL_MS = 400;
const SERVER_STOPPED = "sinemod has stopped. "
  + "Your settings and marks are kept: start it again, and choose this recording.";
// The time left is only an estimate, so it is given coarsely.
const TIME_LEFT_STEP_S = 5;
const IN_MINUTES_FROM_S = 90;

/** Gets JSON from the server, or posts a `body`. A refusal becomes an error with its words. */
async function askServer(path, body) {
  const options = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  const response = await fetch(path, options).catch(() => {
    throw new Error(SERVER_STOPPED);
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Says roughly how much time is left, or nothing if that is null. */
function timeLeftText(seconds) {
  if (seconds === null) return "";
  if (seconds >= IN_MINUTES_FROM_S) return `About ${Math.round(seconds / 60)} minutes left.`;
  const steps = Math.max(Math.round(seconds / TIME_LEFT_STEP_S), 1);
  return `About ${steps * TIME_LEFT_STEP_S} seconds left.`;
}

/** Shows a running task in a container with a `progress` and an `output`, or else hides that. */
function showProgress(container, text, task) {
  container.hidden = !task.running;
  container.querySelector("progress").value = task.fraction;
  container.querySelector("output").value = `${text} ${timeLeftText(task.left_s)}`;
}

/** Returns a recording's name without the prefix by which the server knows that it was dropped. */
function plainName(name) {
  return name.replace(/^dropped:/, "");
}
