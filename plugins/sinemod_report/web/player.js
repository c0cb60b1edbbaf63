// Plays, seeks, loops and switches. Each of these starts a new voice, and the old one fades out under it.

const LEAD_S = 0.08; // by which a change is planned ahead, so that the audio thread has not passed it
const AHEAD_S = 2; // of sound that is always scheduled: a hidden tab's timers tick once a second
const PUMP_MS = 100;

class Player {
  /** `mix()` gives the gains, `loop()` a stretch or null, and `tell(message)` is called at each change. */
  constructor(mix, loop, tell) {
    Object.assign(this, { mix, loop, tell, voices: [], playing: false, rest: run.start, turn: 0 });
    this.sound = Math.min(1, run.sounds.length - 1);
  }

  get time() {
    if (!this.voices.length) return this.rest;
    const heard = this.context.currentTime - (this.context.outputLatency || 0);
    return this.voiceAt(heard).timeAt(heard);
  }

  voiceAt(when) { return this.voices.findLast((voice) => voice.begins <= when) ?? this.voices[0]; }

  seek(time) {
    if (this.playing) return this.play(time);
    this.rest = clamp(time, run.start, run.end);
    return this.tell("");
  }

  /** From rest: at the end it starts over, and where this file has no sound it goes on to the next that has. */
  resume() {
    const time = this.rest >= run.end ? run.start : this.rest, index = clipAt(time);
    return this.play(isHeld(index) ? time : clipStart(run.held.find((held) => held > index) ?? run.held[0]));
  }

  play(time) {
    this.pause("", clamp(time, run.start, run.end));
    if (!isHeld(clipAt(time))) return this.tell("This file has no sound here. Play goes on to the next green part.");
    this.context ??= new AudioContext({ sampleRate: run.rate });
    this.playing = true;
    this.tell("");
    return this.attempt(async (current) => {
      const [clip] = await Promise.all([loadClip(this.sound, clipAt(this.rest)), this.context.resume()]);
      if (current()) this.take(clip, this.rest, this.context.currentTime + LEAD_S);
    });
  }

  pause(message = "", time = this.time) {
    for (const voice of this.voices) voice.end(this.context.currentTime + FADE_S);
    clearTimeout(this.timer);
    Object.assign(this, { rest: time, voices: [], playing: false, turn: this.turn + 1 });
    this.tell(message);
  }

  /** Another sound, or the same with another mix or loop, from the same place. The old one plays until it is ready. */
  change(sound = this.sound) {
    this.sound = Math.min(sound, run.sounds.length - 1);
    this.tell("");
    if (!this.voices.length) return this.playing && this.play(this.rest);
    return this.attempt(async (current) => {
      for (let clip; current();) {
        const latest = this.voiceAt(this.context.currentTime + LEAD_S);
        const when = Math.max(this.context.currentTime + LEAD_S, latest.begins + FADE_S), time = latest.timeAt(when);
        if (clip?.index === clipAt(time)) return this.take(clip, time, when);
        if (!isHeld(clipAt(time))) return this.pause("", time);
        clip = await loadClip(this.sound, clipAt(time));
      }
    });
  }

  /** The sound itself has changed. The old one plays on until enough of the new one is here to leave no gap. */
  async renew(heard) {
    const needed = this.playing ? [2 * LEAD_S, AHEAD_S].map((later) => clipAt(this.time + later)) : [];
    try {
      await Promise.all(needed.map((index) => loadClip(this.sound, index, heard)));
    } finally {
      run.heard = heard;
    }
    if (this.playing) await this.change();
  }

  /** Runs a task that gives way to any later one. */
  async attempt(task) {
    const turn = ++this.turn, current = () => turn === this.turn;
    clearTimeout(this.timer);
    try {
      await task(current);
      if (current()) this.timer = setTimeout(() => this.attempt((own) => this.pump(own)), PUMP_MS);
    } catch (error) {
      if (current()) this.pause(error.message);
    }
  }

  take(clip, time, when) {
    const voice = new Voice(this.context, this.sound, clip, time, when, this.mix());
    for (const old of this.voices) old.end(when);
    this.voices = [...this.voices.filter((old) => old.begins < when && old.ends > when - 2 * AHEAD_S), voice];
    // Just before a clip's end, the next is due before the timer comes round.
    if (voice.whenOf(clip.end) - when < AHEAD_S) queueMicrotask(() => this.attempt((own) => this.pump(own)));
  }

  /** Schedules what comes next, and has the other sounds ready for a switch. */
  async pump(current) {
    const voice = this.voices.at(-1), { last } = voice, now = this.context.currentTime, loop = this.loop();
    const goesOn = isHeld(last.index + 1) && !(loop && loop.end <= last.end);
    const until = loop ? Math.min(Math.max(loop.end, voice.from), last.end) : last.end, due = voice.whenOf(until);
    for (const index of [clipAt(this.time), clipAt(this.time) + 1].filter(isHeld)) {
      run.sounds.forEach((_, sound) => loadClip(sound, index).catch(() => {}));
    }
    if (due - now > AHEAD_S) return;
    if (goesOn) {
      const clip = await loadClip(voice.sound, last.index + 1);
      if (current()) voice.add(clip);
    } else if (loop && isHeld(clipAt(loop.start))) {
      const clip = await loadClip(this.sound, clipAt(loop.start));
      if (current()) this.take(clip, loop.start, Math.max(due, this.context.currentTime + LEAD_S, voice.begins + 2 * FADE_S));
    } else if (now > due) {
      this.pause(last.end < run.end ? "The sound in this file ends here. Play goes on to the next green part." : "", last.end);
    }
  }
}
