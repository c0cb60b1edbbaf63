// Small helpers for every page.
//
// page.py joins a page's scripts into one, so they share their top-level names. In all of them,
// times are seconds of the input unless a name says otherwise.

const $ = (id) => document.getElementById(id);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const fromDb = (db) => 10 ** (db / 20);

/** Returns the greatest of the values, which may be too many for one call of `Math.max`. */
function maxOf(values) {
  return values.reduce((greatest, value) => Math.max(greatest, value));
}

/** Rounds a number to so many significant digits. */
function toSignificant(number, digits) {
  return Number(number.toPrecision(digits));
}

/** Decodes Base64 text. */
function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** Writes a time as a clock shows it: 75.5 is "1:15.5", and 3675.5 is "1:01:15.5". */
function clockTime(seconds, decimals) {
  const rounded = Number(seconds.toFixed(decimals));
  const minutes = Math.floor(rounded / 60);
  const secondsWidth = decimals ? "00.".length + decimals : "00".length;
  const secondsText = (rounded - 60 * minutes).toFixed(decimals).padStart(secondsWidth, "0");
  if (minutes < 60) return `${minutes}:${secondsText}`;
  const hours = Math.floor(minutes / 60);
  const minutesText = String(minutes % 60).padStart(2, "0");
  return `${hours}:${minutesText}:${secondsText}`;
}

/** Makes an HTML element. Strings go in as text, so no file's name can be taken for markup. */
function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  Object.assign(node, properties);
  node.append(...children);
  return node;
}

/** Makes a button that calls `onclick`. */
function makeButton(onclick, ...children) {
  return element("button", { type: "button", onclick }, ...children);
}

/** Makes a list item for each text. */
function listItems(texts) {
  return texts.map((text) => element("li", {}, text));
}

/** Makes a paragraph for each warning. */
function warningParagraphs(texts) {
  return texts.map((text) => element("p", { className: "warning" }, text));
}

/** Returns a promise that resolves after so many milliseconds. */
function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** A map of limited size, which forgets the entry that was least recently used. */
class LruCache {
  constructor(limit) {
    this.limit = limit;
    this.entries = new Map(); // in the order of their last use
  }

  /** Returns the value under a key, or undefined. */
  get(key) {
    if (!this.entries.has(key)) return undefined;
    const value = this.entries.get(key);
    this.set(key, value); // which counts as a use
    return value;
  }

  /** Returns the value under a key. If there is none, `make()` gives it, and it is stored. */
  getOrMake(key, make) {
    if (!this.entries.has(key)) this.set(key, make());
    return this.get(key);
  }

  set(key, value) {
    this.entries.delete(key);
    this.entries.set(key, value);
    if (this.entries.size > this.limit) {
      const [oldestKey] = this.entries.keys();
      this.entries.delete(oldestKey);
    }
  }

  delete(key) {
    this.entries.delete(key);
  }
}
