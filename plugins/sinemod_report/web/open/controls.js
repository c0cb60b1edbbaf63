// A control for each of the recipe's parameters. Their values go to and from the server as text.

const CHOICE_WORDS = {
  auto: "Automatic",
  off: "Off",
  force: "Also where unsure",
  true: "Yes",
  false: "No",
};

/** Makes the `input` or `select` element for a type of control. */
function makeField({ type, choices, min, max, step }) {
  if (type === "choice") {
    const options = choices.map((value) => new Option(CHOICE_WORDS[value] ?? value, value));
    return element("select", {}, ...options);
  }
  if (type === "switch") return element("input", { type: "checkbox" });
  if (type === "text") return element("input", { type: "text", spellcheck: false });
  const inputType = type === "slider" ? "range" : "number";
  return element("input", { type: inputType, min: min ?? "", max: max ?? "", step });
}

/** Sends each entry in a control's field. An empty one, or the default, takes the setting back. */
function sendEntries(session, control, field) {
  // While one change is being made, only the last of those that follow counts: a held arrow key
  // makes many.
  let latestText;
  const makeChange = () => {
    const isDefault = !latestText || latestText === control.default;
    return { settings: { [control.name]: isDefault ? null : latestText } };
  };
  onEntry(field, (text) => {
    latestText = control.type === "switch" ? String(field.checked) : text.trim();
    return session.changeInTurn(makeChange);
  });
}

/** Makes a control's label, field and help, and keeps the field in step with the session. */
function makeControl(session, control) {
  const { name, type } = control;
  const field = makeField(control);
  field.id = `set-${name}`;
  const label = element("label", { htmlFor: field.id }, control.label);
  const help = element("p", { className: "note", id: `help-${name}` }, control.help);
  field.setAttribute("aria-describedby", help.id);
  const readout = type === "slider" ? element("output", { ariaLive: "off" }) : null;

  function updateReadout() {
    if (readout) readout.value = toSignificant(Number(field.value), 3);
  }

  sendEntries(session, control, field);
  field.addEventListener("input", updateReadout);
  session.watch(() => {
    const value = session.choices.settings[name] ?? control.default;
    if (type !== "switch") setValue(field, value);
    else if (!isBeingEdited(field)) field.checked = value === "true";
    field.parentElement?.classList.toggle("changed", value !== control.default);
    updateReadout();
  });
  return element("div", { className: "control" }, label, field, readout ?? "", help);
}

/** Tells whether a control's value is the list of boxes, which boxes.js edits. */
function isBoxControl(control) {
  return control.mark === "partials";
}

/** Fills the Adjust tab with the main controls, and its "More settings" with the rest. */
function setUpControls(session, controls) {
  const withField = controls.filter((control) => !isBoxControl(control));
  const mainControls = withField.filter((control) => control.main);
  const moreControls = withField.filter((control) => !control.main);
  if (!controls.length) $("main-controls").append("This recipe has no settings.");
  for (const control of mainControls) $("main-controls").append(makeControl(session, control));
  for (const control of moreControls) $("more").lastChild.append(makeControl(session, control));
  $("more").hidden = moreControls.length === 0;
}
