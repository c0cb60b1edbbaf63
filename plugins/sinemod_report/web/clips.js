// The run's data. Its sound comes in clips of a few seconds, from this file or from the server.

/** What page.py gathers about the run. In `sinemod open`, the session keeps it up to date. */
const run = JSON.parse($("run").textContent);

/** The indices of the clips in this file, or null if a server has all of them. */
const embeddedClips = run.embeddedClips ? new Set(run.embeddedClips) : null;

/** Keeps a rounding error from tipping a number that should be whole to the wrong side. */
const ROUNDING_SLACK = 1e-9;
const MOST_LOADED_CLIPS = 60; // bounds the memory: 3 s of stereo take about 1 MB

/** Tells whether the page can get the sound of the clip with this index. */
function hasClip(index) {
  const exists = index >= 0 && index < run.clips;
  return exists && (!embeddedClips || embeddedClips.has(index));
}

/** Returns the index of the clip that holds a time, or else of the nearest clip. */
function clipAt(time) {
  const index = Math.floor((time - run.start) / run.clipSeconds + ROUNDING_SLACK);
  return clamp(index, 0, run.clips - 1);
}

/** Returns the time at which a clip starts, which is where the one before it ends. */
function clipStart(index) {
  return Math.min(run.start + index * run.clipSeconds, run.end);
}

/** Returns the nearest time that lies within the run. */
function withinRun(time) {
  return clamp(time, run.start, run.end);
}

/** Gets the JSON at a path from the server, or else from this file, where a missing one is null. */
async function loadPart(path) {
  if (embeddedClips) return JSON.parse($(path)?.textContent ?? "null");
  const response = await fetch(path).catch(() => {
    throw new Error("sinemod has stopped.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/**
 * A few seconds of one sound, decoded, with a margin on either side.
 *
 * A position is a sample number in the whole sound. The sound need not keep the input's pace, so
 * times and positions are converted by interpolating between knots.
 */
class Clip {
  /** `buffer` is the decoded sound of `encoded`, which the decoder made `delay` samples late. */
  constructor(index, encoded, buffer, delay) {
    this.index = index;
    this.start = clipStart(index);
    this.end = clipStart(index + 1);
    /** The positions of evenly spaced times from `start` to `end`. */
    this.knots = encoded.knots;
    this.startPosition = this.knots[0];
    this.endPosition = this.knots.at(-1);
    /** The position of the first sample in `channels`. */
    this.first = encoded.first;
    /** What the samples must be multiplied by. */
    this.scale = encoded.scale;
    this.channels = [];
    for (let channel = 0; channel < buffer.numberOfChannels; channel++) {
      this.channels.push(withoutDelay(buffer.getChannelData(channel), delay, encoded.length));
    }
  }

  /** Converts a time to a position. Beyond the clip's ends, the pace at that end goes on. */
  positionOf(time) {
    const { knots } = this;
    const intervals = knots.length - 1;
    const place = (time - this.start) / (this.end - this.start) * intervals;
    const k = clamp(Math.floor(place), 0, intervals - 1);
    return knots[k] + (place - k) * (knots[k + 1] - knots[k]);
  }

  /** Converts a position to a time. */
  timeOf(position) {
    const { knots } = this;
    const intervals = knots.length - 1;
    const lastPassed = knots.findLastIndex((knot) => knot <= position);
    const k = clamp(lastPassed, 0, intervals - 1);
    const spacing = knots[k + 1] - knots[k] || 1; // two knots may coincide
    const place = k + (position - knots[k]) / spacing;
    return this.start + place / intervals * (this.end - this.start);
  }
}

/** Returns `length` samples from sample `delay` on, which may be negative. Any missing are 0. */
function withoutDelay(decoded, delay, length) {
  const samples = new Float32Array(length);
  const available = decoded.subarray(Math.max(delay, 0), length + delay);
  samples.set(available, Math.max(-delay, 0));
  return samples;
}

const decoder = new OfflineAudioContext(1, 1, run.rate);
const loadedClips = new LruCache(MOST_LOADED_CLIPS);
let decoderDelay = null; // a promise, from the first clip on

function decodeAudio(base64) {
  return decoder.decodeAudioData(bytesOf(base64).buffer);
}

/**
 * Measures by how many samples the decoder delays the sound.
 *
 * Browsers differ in how much of an MP3's start they drop, so a run with MP3 clips comes with a
 * probe: a click at a known sample.
 */
async function measureDecoderDelay() {
  if (!run.probe) return 0;
  const buffer = await decodeAudio(run.probe.data);
  const samples = buffer.getChannelData(0);
  return samples.indexOf(maxOf(samples)) - run.probe.at;
}

/**
 * Returns a promise of a `Clip` of the sound with the number `sound`.
 *
 * `version` counts the changes of the sound in `sinemod open`, so that no stale clip is reused.
 */
function loadClip(sound, index, version = run.soundVersion) {
  const path = `clip/${sound}/${index}`;
  const key = `${path} ${version}`;
  return loadedClips.getOrMake(key, async () => {
    try {
      const encoded = await loadPart(path);
      const buffer = await decodeAudio(encoded.data);
      decoderDelay ??= measureDecoderDelay();
      return new Clip(index, encoded, buffer, await decoderDelay);
    } catch (error) {
      loadedClips.delete(key); // so that the next call tries again
      if (error instanceof DOMException) {
        throw new Error("This browser cannot decode the sound; use sinemod view.");
      }
      throw error;
    }
  });
}
