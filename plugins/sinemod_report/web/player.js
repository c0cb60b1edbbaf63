// Plays, seeks, loops and switches. Each of these starts a new voice, and the old one fades out
// under it. As in voices.js, a `time` is the input's and a `when` is the audio context's.

const LEAD_S = 0.08; // by which a change is planned ahead, so that the audio thread is not past it
const AHEAD_S = 2; // of sound that is always scheduled: a hidden tab's timers tick once a second
const SCHEDULE_EVERY_MS = 100;

const NO_SOUND_HERE = "This file has no sound here. Play goes on to the next green part.";
const SOUND_ENDS_HERE = "The sound in this file ends here. Play goes on to the next green part.";

class Player {
  /**
   * @param getMix Returns the mix, as a `Voice` takes it.
   * @param getLoop Returns the `start` and the `end` of the loop, or null.
   * @param onChange Is called at each change, with a message for the user or "".
   */
  constructor(getMix, getLoop, onChange) {
    this.getMix = getMix;
    this.getLoop = getLoop;
    this.onChange = onChange;
    /** The number of the sound that plays: at first the one after the input, if there is one. */
    this.sound = Math.min(1, run.sounds.length - 1);
    this.playing = false;
    /** Where the playhead stands while there is no voice. */
    this.restingTime = run.start;
    /** In the order in which they begin. */
    this.voices = [];
    this.context = null; // a browser lets sound start only after a click or a key
    this.latestTask = 0;
    this.timer = null;
  }

  /** The time that is heard now. */
  get time() {
    if (!this.voices.length) return this.restingTime;
    const when = this.context.currentTime - (this.context.outputLatency || 0);
    return this.voiceAt(when).timeAt(when);
  }

  /** The soonest `when` for which a change can be planned. */
  get soonestAt() {
    return this.context.currentTime + LEAD_S;
  }

  voiceAt(when) {
    return this.voices.findLast((voice) => voice.beginsAt <= when) ?? this.voices[0];
  }

  /** Moves the playhead, and plays on from there if the player is playing. */
  seek(time) {
    if (this.playing) {
      this.play(time);
    } else {
      this.restingTime = withinRun(time);
      this.onChange("");
    }
  }

  /** Plays on after a pause: at the end from the start, and in a gap from the next clip. */
  resume() {
    const time = this.restingTime >= run.end ? run.start : this.restingTime;
    const index = clipAt(time);
    if (hasClip(index)) {
      this.play(time);
    } else {
      const nextIndex = run.embeddedClips.find((embedded) => embedded > index);
      this.play(clipStart(nextIndex ?? run.embeddedClips[0]));
    }
  }

  /** Plays from a time on, or says that this file has no sound there. */
  async play(time) {
    this.pause("", withinRun(time));
    if (!hasClip(clipAt(time))) {
      this.onChange(NO_SOUND_HERE);
      return;
    }
    this.context ??= new AudioContext({ sampleRate: run.rate });
    this.playing = true;
    this.onChange("");
    await this.runTask(async (isLatest) => {
      const loading = loadClip(this.sound, clipAt(this.restingTime));
      const [clip] = await Promise.all([loading, this.context.resume()]);
      if (isLatest()) this.startVoice(clip, this.restingTime, this.soonestAt);
    });
  }

  /** Stops the sound and any task, and leaves the playhead at `time`. */
  pause(message = "", time = this.time) {
    for (const voice of this.voices) voice.end(this.context.currentTime + FADE_S);
    clearTimeout(this.timer);
    this.restingTime = time;
    this.voices = [];
    this.playing = false;
    this.latestTask += 1;
    this.onChange(message);
  }

  /**
   * Goes on from the same place with another sound, or with the same under another mix or loop.
   *
   * The old voice plays until the new one is ready.
   */
  async switchTo(sound = this.sound) {
    this.sound = Math.min(sound, run.sounds.length - 1);
    this.onChange("");
    if (this.voices.length) await this.runTask((isLatest) => this.handOver(isLatest));
    else if (this.playing) await this.play(this.restingTime);
  }

  /** Starts a voice where the old one will be. If that leaves a clip as it loads, loads again. */
  async handOver(isLatest) {
    let clip = null;
    while (isLatest()) {
      const oldVoice = this.voiceAt(this.soonestAt);
      const when = Math.max(this.soonestAt, oldVoice.beginsAt + FADE_S);
      const time = oldVoice.timeAt(when);
      const index = clipAt(time);
      if (clip?.index === index) {
        this.startVoice(clip, time, when);
        return;
      }
      if (!hasClip(index)) {
        this.pause("", time);
        return;
      }
      clip = await loadClip(this.sound, index);
    }
  }

  /**
   * Goes over to a new version of the sounds, after a change in `sinemod open`.
   *
   * The old version plays on until enough of the new one is here to leave no gap.
   */
  async useVersion(version) {
    const neededTimes = this.playing ? [this.time + 2 * LEAD_S, this.time + AHEAD_S] : [];
    try {
      await Promise.all(neededTimes.map((time) => loadClip(this.sound, clipAt(time), version)));
    } finally {
      run.soundVersion = version;
    }
    if (this.playing) await this.switchTo();
  }

  /**
   * Runs a task that gives way to any later one, and then goes on scheduling.
   *
   * The task is passed a function `isLatest`, which it must ask after each wait.
   */
  async runTask(task) {
    this.latestTask += 1;
    const number = this.latestTask;
    const isLatest = () => number === this.latestTask;
    clearTimeout(this.timer);
    try {
      await task(isLatest);
      if (isLatest()) this.timer = setTimeout(() => this.runScheduler(), SCHEDULE_EVERY_MS);
    } catch (error) {
      if (isLatest()) this.pause(error.message);
    }
  }

  runScheduler() {
    this.runTask((isLatest) => this.scheduleAhead(isLatest));
  }

  /** Starts a voice that plays `time` at `when`, and ends all others then. */
  startVoice(clip, time, when) {
    const voice = new Voice(this.context, this.sound, clip, time, when, this.getMix());
    for (const old of this.voices) old.end(when);
    // `when` may lie up to AHEAD_S in the future, and until then the playhead follows an old voice.
    const stillNeeded = (old) => old.beginsAt < when && old.endsAt > when - 2 * AHEAD_S;
    this.voices = [...this.voices.filter(stillNeeded), voice];
    // Just before a clip's end, the next is due before the timer comes round.
    if (voice.whenOf(clip.end) - when < AHEAD_S) queueMicrotask(() => this.runScheduler());
  }

  /** If the scheduled sound ends soon, adds the next clip or the loop's start, or else stops. */
  async scheduleAhead(isLatest) {
    const voice = this.voices.at(-1);
    const { lastClip } = voice;
    const now = this.context.currentTime;
    const loop = this.getLoop();
    const loopEndsHere = loop !== null && loop.end <= lastClip.end;
    const endTime = loop ? clamp(loop.end, voice.startTime, lastClip.end) : lastClip.end;
    const dueAt = voice.whenOf(endTime);
    this.preloadAllSounds();
    if (dueAt - now > AHEAD_S) return;

    if (!loopEndsHere && hasClip(lastClip.index + 1)) {
      const clip = await loadClip(voice.sound, lastClip.index + 1);
      if (isLatest()) voice.addClip(clip);
    } else if (loop && hasClip(clipAt(loop.start))) {
      const clip = await loadClip(this.sound, clipAt(loop.start));
      if (!isLatest()) return;
      const when = Math.max(dueAt, this.soonestAt, voice.beginsAt + 2 * FADE_S);
      this.startVoice(clip, loop.start, when);
    } else if (now > dueAt) {
      this.pause(lastClip.end < run.end ? SOUND_ENDS_HERE : "", lastClip.end);
    }
  }

  /** Loads this clip and the next of every sound, so that a switch need not wait. */
  preloadAllSounds() {
    const current = clipAt(this.time);
    for (const index of [current, current + 1].filter(hasClip)) {
      for (const sound of run.sounds.keys()) {
        loadClip(sound, index).catch(() => {}); // a failure is reported when the clip is needed
      }
    }
  }
}
