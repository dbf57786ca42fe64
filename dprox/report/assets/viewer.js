// Zoomable panels over a shared axis, from the spec that dprox/report/series.py packs.
// Where several samples share a pixel, their least and greatest are drawn, so no spike is ever lost.
"use strict";

const LEFT = 88, RIGHT = 14, TOP = 8, BETWEEN = 12, BOTTOM = 42;
const STYLES = { data: { colour: "#a0a4a8", width: 1 }, fit: { colour: "#0072b2", width: 1.5 } };
const MISSING = -(2 ** 31);

async function unpack({ low, step, bytes }) {
  const text = atob(bytes), deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const n = planes.length / 4, values = new Float64Array(n);
  for (let i = 0, multiple = 0; i < n; i++) {
    const folded = planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16) | (planes[3 * n + i] << 24);
    multiple = (multiple + ((folded >>> 1) ^ -(folded & 1))) | 0;
    values[i] = multiple === MISSING ? NaN : low + step * multiple;
  }
  return values;
}

// The number of sorted values below `limit`.
function countBelow(sorted, limit) {
  let low = 0, high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

// `value` with the digits that tell it from a neighbour `step` away, among numbers as large as `size`.
function format(value, step, size = Math.abs(value)) {
  if (Number.isNaN(value)) return "none";
  if (Math.abs(value) < step / 2) return "0";
  const last = Math.floor(Math.log10(step) + 1e-9), first = Math.floor(Math.log10(Math.abs(value)) + 1e-9);
  const text = (size < 1e-3 || (size >= 1e7 && last > 3)) || last < -20
    ? value.toExponential(Math.min(Math.max(first - last, 0), 15))
    : value.toFixed(Math.max(-last, 0));
  return text.replaceAll("-", "−");
}

// Up to `most` round values from `low` to `high`, each with its label.
function ticks(low, high, most, least = 0) {
  const rough = Math.max((high - low) / most, least), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough * (1 - 1e-9));
  const first = Math.ceil(low / step), size = Math.max(-low, high);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => {
    const value = (first + i) * step;
    return [value, format(value, step, size)];
  });
}

class Viewer {
  static async open(figure) {
    const spec = JSON.parse(figure.querySelector("script").textContent);
    const x = spec.x.rest ? await unpack(spec.x.rest) : new Float64Array(spec.x.count);
    for (let i = 0; i < x.length; i++) x[i] += spec.x.start + i * spec.x.step;
    const arrays = await Promise.all(spec.arrays.map(unpack));
    for (const line of spec.panels.flatMap((panel) => panel.lines)) {
      const [first, second] = line.terms.map((term) => arrays[term]);
      line.values = second ? first.map((value, i) => value + second[i]) : first;
      line.step = spec.arrays[line.terms[0]].step;
    }
    return new Viewer(figure, spec, x);
  }

  constructor(figure, spec, x) {
    Object.assign(this, { figure, spec, x, canvas: figure.querySelector("canvas") });
    this.perPosition = spec.paired ? 2 : 1;
    this.whole = [x[0] - spec.x.step / 2, x.at(-1) + spec.x.step / 2];
    this.view = this.whole;
    this.selection = null;
    this.calm = figure.querySelector("input");
    this.height = spec.panels.reduce((sum, panel) => sum + panel.height + BETWEEN, TOP + BOTTOM - BETWEEN);
    this.canvas.style.height = `${this.height}px`;
    this.addLegend();
    this.listen();
    this.draw();
  }

  addLegend() {
    const lines = this.spec.panels[0].lines.length > 1 ? this.spec.panels[0].lines : [];
    for (const entry of [...lines, ...this.spec.bands]) {
      const swatch = document.createElement("i");
      swatch.style.background = entry.colour ?? STYLES[entry.role].colour;
      swatch.classList.toggle("band", "spans" in entry);
      this.figure.querySelector(".legend").append(swatch, entry.name);
    }
  }

  listen() {
    const { canvas } = this, span = () => this.view[1] - this.view[0];
    const move = (shift) => this.show(this.view[0] + shift, this.view[1] + shift);
    const zoom = (factor, at = this.view[0] + span() / 2) =>
      this.show(...this.view.map((end) => at + (end - at) * factor));
    const actions = {
      left: () => move(-span() / 2), right: () => move(span() / 2),
      in: () => zoom(1 / 3), out: () => zoom(3), all: () => this.show(...this.whole),
    };
    for (const button of this.figure.querySelectorAll("button")) button.onclick = actions[button.dataset.action];
    if (this.calm) this.calm.onchange = () => this.draw();
    let grabbed = null;
    canvas.ondblclick = actions.all;
    canvas.onpointerdown = (event) => {
      grabbed = this.position(event.offsetX);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      const at = this.position(event.offsetX);
      this.readOut(at);
      if (grabbed === null) return;
      if (event.shiftKey) move(grabbed - at);
      else this.selection = [Math.min(grabbed, at), Math.max(grabbed, at)];
      this.drawSoon();
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      const chosen = event.type === "pointerup" && this.selection;
      grabbed = this.selection = null;
      if (chosen && this.pixel(chosen[1]) - this.pixel(chosen[0]) > 3) this.show(...chosen);
      this.drawSoon();
    };
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      zoom(event.deltaY > 0 ? 1.25 : 0.8, this.position(event.offsetX));
    }, { passive: false });
    new ResizeObserver(() => canvas.clientWidth - LEFT - RIGHT !== this.width && this.drawSoon()).observe(canvas);
  }

  pixel(position) {
    return LEFT + ((position - this.view[0]) / (this.view[1] - this.view[0])) * this.width;
  }

  position(pixel) {
    return this.view[0] + ((pixel - LEFT) / this.width) * (this.view[1] - this.view[0]);
  }

  show(from, to) {
    const [first, last] = this.whole, narrowest = this.spec.x.step * (this.spec.paired ? 50 : 5);
    const span = Math.min(Math.max(to - from, narrowest), last - first);
    const start = Math.max(Math.min((from + to - span) / 2, last - span), first);
    this.view = [start, start + span];
    this.drawSoon();
  }

  readOut(position) {
    const i = Math.min(countBelow(this.x, position - this.spec.x.step / 2), this.x.length - 1);
    const parts = this.spec.panels.flatMap((panel) => panel.lines).map(({ name, values, step }) => {
      const own = values.subarray(i * this.perPosition, (i + 1) * this.perPosition);
      const text = (value) => format(value, step === 1 ? 1 : 10 * step);
      return `${name} ${Array.from(own, text).join(" to ")}`;
    });
    const { label, scale, step } = this.spec.x, place = `${label} ${format(this.x[i] * scale, step * scale)}`;
    this.figure.querySelector("output").textContent = [place, ...parts].join("    ");
  }

  drawSoon() {
    cancelAnimationFrame(this.request);
    this.request = requestAnimationFrame(() => this.draw());
  }

  // The index ranges to draw as one mark each: a pixel's worth of positions, or a single one.
  groups() {
    const first = Math.max(countBelow(this.x, this.view[0]) - 1, 0);
    const last = Math.min(countBelow(this.x, this.view[1]) + 1, this.x.length);
    if (last - first <= 2 * this.width) return Array.from({ length: last - first + 1 }, (_, i) => first + i);
    const inner = Array.from({ length: this.width + 1 }, (_, i) => countBelow(this.x, this.position(LEFT + i)));
    return [...new Set([first, ...inner, last])];
  }

  extremes(values, edges) {
    const lows = [], highs = [];
    for (let group = 1; group < edges.length; group++) {
      let low = Infinity, high = -Infinity;
      for (let i = edges[group - 1] * this.perPosition, end = edges[group] * this.perPosition; i < end; i++) {
        if (values[i] < low) low = values[i];
        if (values[i] > high) high = values[i];
      }
      lows.push(low);
      highs.push(high);
    }
    return { lows, highs };
  }

  draw() {
    const { canvas } = this, scale = devicePixelRatio, pen = canvas.getContext("2d");
    this.width = Math.max(canvas.clientWidth - LEFT - RIGHT, 50);
    canvas.width = Math.round(canvas.clientWidth * scale);
    canvas.height = Math.round(this.height * scale);
    pen.scale(scale, scale);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    const edges = this.groups(), pixels = edges.slice(0, -1).map((i) => this.pixel(this.x[i]));
    const { label, scale: unit } = this.spec.x, counted = !label.startsWith("time");
    const marks = ticks(...this.view.map((end) => end * unit), Math.max(this.width / 90, 2), counted ? 1 : 0)
      .map(([value, text]) => [value / unit, text]);
    let top = TOP;
    for (const panel of this.spec.panels) {
      this.drawPanel(pen, panel, top, edges, pixels, marks);
      top += panel.height + BETWEEN;
    }
    Object.assign(pen, { fillStyle: "#1c2126", textAlign: "center" });
    for (const [value, text] of marks) {
      const half = pen.measureText(text).width / 2;
      pen.fillText(text, Math.min(this.pixel(value), canvas.clientWidth - half), top);
    }
    pen.fillText(label, LEFT + this.width / 2, top + 20);
    this.figure.dataset.view = this.view.join(" ");
  }

  range(panel, shapes) {
    const calm = this.calm?.checked, fits = shapes.filter((_, i) => panel.lines[i].role === "fit");
    if (calm && panel.calm) return [-panel.calm, panel.calm];
    const counted = calm && fits.length ? fits : shapes;
    const low = Math.min(...counted.map(({ lows }) => Math.min(...lows)));
    const high = Math.max(...counted.map(({ highs }) => Math.max(...highs)));
    if (low > high || (low === 0 && high === 0)) return [-0.06, 1.06];
    const margin = (high - low) * (counted === shapes ? 0.06 : 0.2) || Math.abs(low) * 0.05 || 1;
    return [low - margin, high + margin];
  }

  drawPanel(pen, panel, top, edges, pixels, marks) {
    const shapes = panel.lines.map((line) => this.extremes(line.values, edges));
    const [low, high] = this.range(panel, shapes), { height } = panel;
    const y = (value) => top + ((high - value) / (high - low)) * height;
    const shade = (colour, opacity, [from, to]) => {
      Object.assign(pen, { fillStyle: colour, globalAlpha: opacity });
      pen.fillRect(this.pixel(from), top, Math.max(this.pixel(to) - this.pixel(from), 0.5), height);
      pen.globalAlpha = 1;
    };
    pen.textAlign = "right";
    for (const [value, text] of ticks(low, high, Math.max(height / 26, 5), panel.lines[0].step)) {
      pen.fillStyle = "#eceef0";
      pen.fillRect(LEFT, Math.round(y(value)), this.width, 1);
      pen.fillStyle = "#1c2126";
      pen.fillText(text, LEFT - 6, y(value), LEFT - 26);
    }
    pen.fillStyle = "#eceef0";
    for (const [value] of marks) pen.fillRect(Math.round(this.pixel(value)), top, 1, height);
    pen.save();
    pen.beginPath();
    pen.rect(LEFT, top, this.width, height);
    pen.clip();
    for (const { colour, spans } of this.spec.bands) for (const span of spans) shade(colour, 0.18, span);
    panel.lines.forEach((line, i) => drawLine(pen, STYLES[line.role], pixels, shapes[i], y, panel.lines.length));
    if (this.selection) shade("#0072b2", 0.15, this.selection);
    pen.restore();
    Object.assign(pen, { strokeStyle: "#8a9199", lineWidth: 1, fillStyle: "#1c2126", textAlign: "center" });
    pen.strokeRect(LEFT - 0.5, top - 0.5, this.width + 1, height + 1);
    pen.save();
    pen.translate(9, top + height / 2);
    pen.rotate(-Math.PI / 2);
    pen.fillText(panel.label, 0, 0, height + BETWEEN);
    pen.restore();
  }
}

// The band between `lows` and `highs`, which is a line where they agree. It breaks where there is no value.
function drawLine(pen, { colour, width }, pixels, { lows, highs }, y, lineCount) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: width });
  const dotted = pixels.length < 120 && (lineCount === 1 || colour === STYLES.data.colour);
  for (let start = 0, end = 0; start < pixels.length; start = ++end) {
    while (end < pixels.length && lows[end] <= highs[end]) end++;
    pen.beginPath();
    for (let i = start; i < end; i++) pen.lineTo(pixels[i], y(highs[i]));
    if (lows.slice(start, end).some((low, i) => low < highs[start + i])) {
      for (let i = end - 1; i >= start; i--) pen.lineTo(pixels[i], y(lows[i]));
      pen.closePath();
      pen.fill();
    }
    pen.stroke();
    if (dotted || end - start === 1) {
      for (let i = start; i < end; i++) pen.fillRect(pixels[i] - 1.5, y(highs[i]) - 1.5, 3, 3);
    }
  }
}

for (const button of document.querySelectorAll(".pictures button")) {
  button.onclick = () => button.parentElement.classList.toggle("large");
}

(async () => {
  for (const figure of document.querySelectorAll(".viewer")) await Viewer.open(figure);
  document.body.dataset.ready = "yes";
})();
