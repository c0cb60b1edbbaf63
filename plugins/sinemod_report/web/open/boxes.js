// Boxes: edits of the partials within a selected stretch and band, and the list of those edits.

const MUTED_DB = -120;
const LEAST_TYPED_HZ = 1; // a logarithmic axis has no place for 0

/** Writes a number with its sign, unless it is 0. */
function signed(number) {
  return number > 0 ? `+${number}` : `${number}`;
}

/** Says what a box does, as the start of a sentence. */
function boxEffectText(box) {
  if (box.semitones) return `Transpose by ${signed(box.semitones)}`;
  if (box.gain_db <= MUTED_DB) return "Mute";
  return `${signed(box.gain_db)} dB for`;
}

/** Describes a box: "Mute 900 to 1200 Hz, 0:02.0 to 0:04.0". */
function boxText(box) {
  const band = `${Math.round(box.low_hz)} to ${Math.round(box.high_hz)} Hz`;
  const harmonics = box.harmonics ? " with its harmonics" : "";
  const stretch = `${clockTime(box.start_s, 1)} to ${clockTime(box.end_s, 1)}`;
  return `${boxEffectText(box)} ${band}${harmonics}, ${stretch}`;
}

/** Shows the fields for boxes, turns the partials on, and keeps the list of boxes up to date. */
function setUpBoxes(session, marking) {
  function setBandEdge(edge, text) {
    if (!marking.selection) return;
    marking.select({ ...marking.selection, [edge]: Math.max(Number(text), LEAST_TYPED_HZ) });
  }

  onEntry($("box-low"), (text) => setBandEdge("lowHz", text));
  onEntry($("box-high"), (text) => setBandEdge("highHz", text));
  $("boxes").hidden = false;
  $("partials").click();

  const makeLine = (box) => makeMarkLine(session, box, boxText(box), { unbox: box });
  session.watch(() => {
    const { boxes } = session.choices;
    refill($("boxes").lastChild, boxes, () => boxes.map(makeLine));
  });
}

/** Returns the actions that make a box of the selection, each with its `text` and its `perform`. */
function boxActions(session, marking) {
  function addBox(effect) {
    const { start, end, lowHz, highHz } = marking.selection;
    // A selection down to the bottom of the picture also means what lies below that.
    const reachesBottom = lowHz <= run.scale.lowHz + 1;
    const box = {
      start_s: Number(start.toFixed(3)),
      end_s: Number(end.toFixed(3)),
      low_hz: reachesBottom ? 0 : Math.round(lowHz),
      high_hz: Math.round(highHz),
      ...effect,
      harmonics: $("box-harmonics").checked,
      spare: $("box-spare").checked,
    };
    return session.change({ box });
  }

  function addBoxWithAmount(effectName, field) {
    const amount = Number(field.value);
    if (!amount) return session.showProblem("Give an amount that is not 0.");
    return addBox({ [effectName]: amount });
  }

  return [
    { text: "Mute", perform: () => addBox({ gain_db: MUTED_DB }) },
    { text: "Turn up or down", perform: () => addBoxWithAmount("gain_db", $("box-db")) },
    { text: "Transpose", perform: () => addBoxWithAmount("semitones", $("box-semitones")) },
  ];
}
