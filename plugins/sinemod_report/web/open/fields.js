// Fields, lists and tabs that are refreshed at each poll without getting in the user's way.

const NOT_A_TIME = "Write a time as 90 or 1:30.";
const TAB_STEPS = { ArrowLeft: -1, ArrowRight: 1 };

/** Tells whether a field has an entry that is unfinished, or that is still being handled. */
function isBeingEdited(field) {
  return Boolean(field.dataset.typing);
}

/** Shows a value, unless the user is editing that field. */
function setValue(field, value) {
  if (!isBeingEdited(field)) field.value = value;
}

/** Calls `use(text)` with each finished entry. The field counts as edited until that is done. */
function onEntry(field, use) {
  field.addEventListener("input", () => {
    field.dataset.typing = "yes";
  });
  field.addEventListener("change", async () => {
    const { value } = field;
    await use(value);
    if (field.value === value) delete field.dataset.typing;
  });
  field.addEventListener("blur", () => {
    delete field.dataset.typing;
  });
}

/** Fills a container with `makeChildren()`, but only if `data` has changed, so the focus stays. */
function refill(container, data, makeChildren) {
  const json = JSON.stringify(data);
  if (container.shownJson === json) return;
  container.replaceChildren(...makeChildren());
  container.shownJson = json;
}

/** Reads a time as a clock shows it: "1:15.5" and "1:15,5" are 75.5. What is no time is NaN. */
function parseTime(text) {
  if (!text.trim()) return NaN;
  let seconds = 0;
  for (const part of text.replace(",", ".").split(":")) seconds = 60 * seconds + Number(part);
  return seconds;
}

/** Lets clicks and the arrow keys choose among the tabs that are not hidden. */
function setUpTabs() {
  const tabs = [...document.querySelectorAll("[role=tab]")];
  const visibleTabs = tabs.filter((tab) => !tab.hidden);

  function select(chosen) {
    for (const tab of tabs) {
      const isChosen = tab === chosen;
      tab.ariaSelected = isChosen;
      tab.tabIndex = isChosen ? 0 : -1;
      $(tab.getAttribute("aria-controls")).hidden = !isChosen;
    }
  }

  visibleTabs.forEach((tab, place) => {
    tab.onclick = () => select(tab);
    tab.onkeydown = (event) => {
      const step = TAB_STEPS[event.key] ?? 0;
      const next = visibleTabs.at((place + step) % visibleTabs.length);
      if (next === tab) return;
      event.stopPropagation(); // or the arrow key would also seek
      next.focus();
      select(next);
    };
  });
  select(visibleTabs[0]);
}
