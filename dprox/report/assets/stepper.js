// Frames to step through and zoom, from a `Stepper` of dprox/report/blocks.py.
// Outlines are found among the pixels of the screen, so they stay one pixel wide at any zoom.
const PHASES = [[255, 213, 0], [0, 229, 255], [255, 92, 205], [118, 255, 3], [255, 109, 0]];
const MASKED = 255, MASK = [70, 90, 160, 130], TINT = 28;
const CLOSEST = 48; // screen pixels to a pixel of the picture

async function decode({ url, regions }) {
  const image = Object.assign(new Image(), { src: url });
  await image.decode();
  return { image, regions: regions?.bytes ? Int32Array.from(await unpack(regions)) : null };
}

// Each label above 0 tinted and outlined, in a canvas of `width` by `height`. A region is 256·object + label.
function outlines({ image, regions }, width, height, { left, top, scale }) {
  const source = (count, origin, size) => Int32Array.from({ length: count + 2 }, (_, i) =>
    Math.floor((i - 0.5 - origin) / scale)).map((i) => (i < 0 || i >= size ? -1 : i));
  const columns = source(width, left, image.width), rows = source(height, top, image.height);
  const at = (y, x) => (rows[y] < 0 || columns[x] < 0 ? -1 : regions[rows[y] * image.width + columns[x]]);
  // A border belongs to the higher label, or to the higher of two objects. A mask's edge is no border.
  const over = (own, other) => other >= 0 && other !== own &&
    ((own & 255) > (other & 255) || ((own & 255) === (other & 255) && own > other));
  const layer = new ImageData(width, height), { data } = layer;
  for (let y = 1, i = 0; y <= height; y++) {
    for (let x = 1; x <= width; x++, i += 4) {
      const own = at(y, x), label = own & 255;
      if (own <= 0) continue;
      const edge = over(own, at(y, x - 1)) || over(own, at(y, x + 1)) || over(own, at(y - 1, x)) || over(own, at(y + 1, x));
      const colour = label === MASKED ? MASK : PHASES[Math.max(label - 1, 0) % PHASES.length];
      data[i] = colour[0];
      data[i + 1] = colour[1];
      data[i + 2] = colour[2];
      data[i + 3] = colour[3] ?? (edge ? 255 : label && TINT);
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(layer, 0, 0);
  return canvas;
}

class Stepper {
  static async open(figure) {
    const stepper = new Stepper(figure, JSON.parse(figure.querySelector("script").textContent));
    await stepper.step(0);
    stepper.listen();
    return stepper;
  }

  constructor(figure, spec) {
    Object.assign(this, { figure, spec, canvases: [...figure.querySelectorAll("canvas")] });
    this.slider = figure.querySelector("[type=range]");
    this.outlined = figure.querySelector("[type=checkbox]");
    // The view's centre and the ring round a chosen object are in fractions of the picture's width.
    Object.assign(this, { zoom: 1, centre: [0.5, 0.5], ring: null });
  }

  async step(wanted) {
    const { steps } = this.spec, index = this.index = Math.min(Math.max(wanted, 0), steps.length - 1);
    if (this.slider) this.slider.value = index;
    const decoded = await Promise.all(steps[index].pictures.map(decode));
    if (index !== this.index) return;
    this.pictures = decoded;
    this.figure.querySelector("output").textContent = steps[index].title;
    this.figure.querySelector(".warned").textContent = steps[index].warnings.join("\n");
    this.canvases.forEach((canvas, i) => {
      canvas.nextElementSibling.textContent = steps[index].pictures[i].caption;
      canvas.style.setProperty("--aspect", decoded[i].image.width / decoded[i].image.height);
    });
    this.draw();
  }

  // Where the picture lies in a canvas, and the screen pixels to each of its own.
  placement(i) {
    const { clientWidth: width, clientHeight: height } = this.canvases[i], { image } = this.pictures[i];
    const scale = this.zoom * Math.min(width / image.width, height / image.height), span = scale * image.width;
    const origin = (centre, room, size) =>
      (size <= room ? (room - size) / 2 : Math.min(Math.max(room / 2 - centre * span, room - size), 0));
    return { scale, span, left: origin(this.centre[0], width, span), top: origin(this.centre[1], height, scale * image.height) };
  }

  // Zoom by `factor` about a point of canvas `i`, by default its middle, then move by `shift` screen pixels.
  change(i, factor, point = null, shift = [0, 0]) {
    const { clientWidth, clientHeight } = this.canvases[i], middle = [clientWidth / 2, clientHeight / 2];
    const { left, top, span, scale } = this.placement(i), about = point ?? middle;
    const zoom = Math.max(this.zoom * Math.min(factor, Math.max(CLOSEST / scale, 1)), 1), grown = span * zoom / this.zoom;
    this.centre = [left, top].map((origin, k) => (about[k] - origin) / span + (middle[k] - about[k] - shift[k]) / grown);
    this.zoom = zoom;
    this.drawSoon();
  }

  // Show a row of a list. Returns what to scroll to, or nothing if its frame is not here.
  goTo({ frame, x, y, size }) {
    const index = this.spec.steps.findIndex(({ place }) => place === frame);
    if (index < 0) return null;
    this.ring = x === undefined ? null : { x, y, size, index };
    if (this.ring) {
      const [canvas] = this.canvases, room = Math.min(canvas.clientWidth, canvas.clientHeight);
      this.change(0, room / (4 * size * this.placement(0).span));
      this.centre = [x, y];
    }
    this.step(index);
    return { element: this.canvases[0], top: 0, height: this.canvases[0].clientHeight };
  }

  listen() {
    const { steps } = this.spec, warned = steps.flatMap(({ warnings }, i) => (warnings.length ? [i] : []));
    const actions = {
      previous: () => this.step(this.index - 1), next: () => this.step(this.index + 1),
      warned: () => this.step(warned.find((i) => i > this.index) ?? warned[0]),
      in: () => this.change(0, 2), out: () => this.change(0, 1 / 2), all: () => this.change(0, 0),
    };
    for (const button of this.figure.querySelectorAll("button")) button.onclick = actions[button.dataset.action];
    if (this.slider) this.slider.oninput = () => this.step(Number(this.slider.value));
    if (this.outlined) this.outlined.onchange = () => this.draw();
    const moves = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
    const keys = {
      ArrowLeft: actions.previous, ArrowRight: actions.next, Home: () => this.step(0), End: () => this.step(Infinity),
      "+": actions.in, "=": actions.in, "-": actions.out, 0: actions.all, o: () => this.outlined?.click(),
    };
    this.figure.onkeydown = (event) => {
      const moving = moves[event.key] && this.zoom > 1 && (event.shiftKey || steps.length === 1);
      const action = moving ? () => this.change(0, 1, null, moves[event.key]) : keys[event.key.replace("O", "o")];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    };
    this.canvases.forEach((canvas, i) => this.listenToPointers(canvas, i));
    new ResizeObserver(() => this.drawSoon()).observe(this.canvases[0]);
  }

  listenToPointers(canvas, i) {
    const held = new Map(), distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    let travelled = 0;
    canvas.onpointerdown = (event) => {
      travelled = held.size ? Infinity : 0;
      held.set(event.pointerId, [event.offsetX, event.offsetY]);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ pointerId, offsetX, offsetY }) => {
      const from = held.get(pointerId), to = [offsetX, offsetY];
      if (!from) return;
      const other = [...held].find(([id]) => id !== pointerId)?.[1];
      if (other) this.change(i, distance(to, other) / (distance(from, other) || 1), other);
      else this.change(i, 1, null, [to[0] - from[0], to[1] - from[1]]);
      travelled += distance(from, to);
      held.set(pointerId, to);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (held.delete(event.pointerId) && event.type === "pointerup" && travelled < 8) {
        this.change(i, event.shiftKey ? 1 / 3 : 3, [event.offsetX, event.offsetY]);
      }
    };
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      this.change(i, event.deltaY > 0 ? 0.8 : 1.25, [event.offsetX, event.offsetY]);
    }, { passive: false });
  }

  drawSoon() {
    cancelAnimationFrame(this.request);
    this.request = requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.canvases.forEach((canvas, i) => {
      const { clientWidth: width, clientHeight: height } = canvas, picture = this.pictures[i], { image } = picture;
      if (!width) return;
      const place = this.placement(i), { left, top, scale, span } = place, pen = canvas.getContext("2d");
      Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
      pen.scale(devicePixelRatio, devicePixelRatio);
      Object.assign(pen, { imageSmoothingEnabled: scale < 2, imageSmoothingQuality: "high" });
      pen.drawImage(image, left, top, span, scale * image.height);
      pen.imageSmoothingEnabled = false;
      if (picture.regions && this.outlined.checked) pen.drawImage(outlines(picture, width, height, place), 0, 0);
      if (this.ring?.index === this.index) {
        Object.assign(pen, { strokeStyle: "#ff3b30", lineWidth: 1.5 });
        pen.arc(left + this.ring.x * span, top + this.ring.y * span, 0.75 * this.ring.size * span + 6, 0, 2 * Math.PI);
        pen.stroke();
      }
      if (this.spec.width) this.drawScaleBar(pen, Math.max(left, 0), Math.min(top + scale * image.height, height), span);
    });
    this.figure.classList.toggle("zoomed", this.zoom > 1);
    Object.assign(this.figure.dataset, { zoom: this.zoom, step: this.index });
  }

  drawScaleBar(pen, left, bottom, span) {
    const { width, unit } = this.spec, length = ticks(0, 100 * width / span, 2.5)[1][0];
    const text = `${formatExact(length)} ${unit}`, pixels = length * span / width;
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#000000a0" });
    pen.fillRect(left, bottom - 24, Math.max(pixels, pen.measureText(text).width) + 12, 24);
    pen.fillStyle = "white";
    pen.fillRect(left + 6, bottom - 7, pixels, 3);
    pen.fillText(text, left + 6, bottom - 11);
  }
}
