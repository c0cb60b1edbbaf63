// What the mouse, the wheel and fingers do on the timeline and on its map.

const DRAG_PX = 5; // a shorter movement is a click
const WHEEL_LINE_PX = 30; // for a wheel that counts in lines
// So much scrolling doubles or halves the view. A pinch on a touchpad comes as small steps of the
// wheel with the Ctrl key.
const WHEEL_DOUBLING_PX = 200;
const PINCH_DOUBLING_PX = 50;

/** Each pointer keeps hold of the time that it came down on, which makes it pan, and two pinch. */
class Gestures {
  constructor(timeline) {
    this.timeline = timeline;
    this.view = timeline.view;
    /**
     * The pointers that are down, by id. Each has its `x`, the `time` that it holds, the `target`
     * that it came down on and the `top` of that, and the `drag` that took it over, if any did.
     */
    this.pointers = new Map();
    this.isDragging = false;
  }

  listen() {
    const { root, map } = this.timeline;
    root.onpointerdown = (event) => this.press(event);
    root.onpointermove = (event) => this.move(event);
    root.onpointerup = (event) => this.release(event);
    root.onpointercancel = (event) => this.release(event);
    map.onpointerdown = (event) => this.centreOnMap(event);
    map.onpointermove = (event) => this.centreOnMap(event);
    root.addEventListener("wheel", (event) => this.turnWheel(event), { passive: false });
  }

  xOf(event) {
    return event.clientX - this.timeline.root.getBoundingClientRect().left;
  }

  /** Lets each pointer take hold of the time that is now under it. */
  regrip() {
    for (const pointer of this.pointers.values()) pointer.time = this.view.timeAt(pointer.x);
  }

  /** Takes in a new pointer. The first is offered to the `grab` handler; a second is no click. */
  press(event) {
    if (event.button) return; // any but the main one
    const { root, lanes, handlers } = this.timeline;
    root.setPointerCapture(event.pointerId);
    const isFirst = this.pointers.size === 0;
    this.isDragging = !isFirst;

    const { target } = event;
    const { top } = target.getBoundingClientRect();
    let drag = null;
    if (isFirst && handlers.grab) {
      const lane = lanes.find(({ canvas }) => canvas === target);
      drag = handlers.grab(lane, this.view.timeAt(this.xOf(event)), event.clientY - top);
    }
    this.pointers.set(event.pointerId, { x: this.xOf(event), target, top, drag });
    this.regrip();
  }

  move(event) {
    const pointer = this.pointers.get(event.pointerId);
    if (!pointer) return;
    const x = this.xOf(event);
    if (Math.abs(x - pointer.x) > DRAG_PX) this.isDragging = true;
    if (!this.isDragging) return;
    pointer.x = x;
    if (pointer.drag && this.pointers.size === 1) {
      pointer.drag.move(this.view.timeAt(x), event.clientY - pointer.top);
    } else {
      this.followPointers();
    }
  }

  /** Moves the view so that the first two pointers are over the times that they hold. */
  followPointers() {
    const [first, second] = this.pointers.values();
    const { width } = this.view;
    let { span } = this.view;
    if (second && Math.abs(first.x - second.x) > DRAG_PX) {
      const secondsPerPx = Math.abs((first.time - second.time) / (first.x - second.x));
      span = secondsPerPx * width;
    }
    this.timeline.show(first.time - first.x / width * span, span);
  }

  /** Lets go of a pointer that was lifted or cancelled, which ends its drag or makes a click. */
  release(event) {
    const pointer = this.pointers.get(event.pointerId);
    this.pointers.delete(event.pointerId);
    this.regrip();
    if (!pointer) return;
    if (this.isDragging) pointer.drag?.drop();
    else if (event.type === "pointerup") this.click(pointer, event.clientY - pointer.top);
  }

  /** Picks the repair under a pointer, or else reports a click at its time. */
  click({ target, x }, y) {
    const { repairsLane, handlers } = this.timeline;
    const row = target === repairsLane?.canvas ? repairsLane.rowAt(this.view, x, y) : null;
    if (row) handlers.pick(row);
    else handlers.click(this.view.timeAt(x));
  }

  /** Centres the view on the pointer's place on the map, while only the main button is down. */
  centreOnMap(event) {
    if (event.buttons !== 1) return;
    const { span, width } = this.view;
    this.timeline.map.setPointerCapture(event.pointerId);
    const time = run.start + this.xOf(event) / width * (run.end - run.start);
    this.timeline.show(time - span / 2, span);
  }

  /** Zooms about the pointer, or pans if the wheel goes sideways or Shift is down. */
  turnWheel(event) {
    const { start, span, width } = this.view;
    const isSideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    const isScrollDown = !isSideways && !event.ctrlKey && event.deltaY > 0;
    const showsAll = span >= run.end - run.start;
    if (isScrollDown && showsAll) return; // the page scrolls
    event.preventDefault();

    const pxPerUnit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : WHEEL_LINE_PX;
    if (isSideways) {
      const px = (event.deltaX || event.deltaY) * pxPerUnit;
      this.timeline.show(start + px / width * span, span);
    } else {
      const doublingPx = event.ctrlKey ? PINCH_DOUBLING_PX : WHEEL_DOUBLING_PX;
      const doublings = clamp(event.deltaY * pxPerUnit / doublingPx, -1, 1);
      this.timeline.zoom(2 ** doublings, this.view.timeAt(this.xOf(event)));
    }
  }
}
