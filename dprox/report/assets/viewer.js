// Zoomable panels over a shared axis, from the spec that dprox/report/series.py packs.
// Where several samples share a pixel, their least and greatest are drawn, so no spike is ever lost.

const LEFT = 76, RIGHT = 14, TOP = 8, BETWEEN = 12, BOTTOM = 42;
const STYLES = { data: { colour: "#a0a4a8", width: 1 }, fit: { colour: "#0072b2", width: 1.5 } };
const MOST_READ = 12; // lines in the readout; of more, only those of one channel are read

class Viewer {
  static async open(figure) {
    const spec = JSON.parse(figure.querySelector("script").textContent);
    const x = spec.x.rest ? await unpack(spec.x.rest) : new Float64Array(spec.x.count);
    for (let i = 0; i < x.length; i++) x[i] += spec.x.start + i * spec.x.step;
    const arrays = await Promise.all(spec.arrays.map(unpack));
    for (const line of spec.panels.flatMap((panel) => panel.lines)) {
      const [first, second] = line.terms.map((term) => arrays[term]);
      line.values = second ? first.map((value, i) => value + second[i]) : first;
      const varying = line.terms.map((term) => spec.arrays[term]).filter(({ constant }) => !constant);
      line.step = Math.max(0, ...varying.map(({ step }) => step));
    }
    return new Viewer(figure, spec, x);
  }

  constructor(figure, spec, x) {
    Object.assign(this, { figure, spec, x, canvas: figure.querySelector("canvas") });
    this.perPosition = spec.paired ? 2 : 1;
    this.whole = [x[0] - spec.x.step / 2, x.at(-1) + spec.x.step / 2];
    this.view = this.whole;
    this.selection = this.chosen = null;
    this.cursor = null; // the index that is read out
    this.pointer = null; // the pixel under a hovering mouse
    this.output = figure.querySelector("output");
    this.channels = [];
    spec.panels.forEach((panel, i) => {
      if (panel.channel !== null && panel.channel === spec.panels[i - 1]?.channel) this.channels.at(-1).push(panel);
      else this.channels.push([panel]);
    });
    this.channel = 0;
    this.calm = figure.querySelector("input");
    this.height = spec.panels.reduce((sum, panel) => sum + panel.height + BETWEEN, TOP + BOTTOM - BETWEEN);
    this.canvas.style.height = `${this.height}px`;
    this.addLegend();
    this.listen();
    this.draw();
  }

  addLegend() {
    const lines = this.spec.panels[0].lines.length > 1 ? this.spec.panels[0].lines : [];
    for (const entry of new Map([...lines, ...this.spec.bands].map((each) => [each.name, each])).values()) {
      const swatch = document.createElement("i"), item = document.createElement("span");
      swatch.style.background = entry.colour ?? STYLES[entry.role].colour;
      swatch.classList.toggle("band", "spans" in entry);
      item.append(swatch, entry.name);
      this.figure.querySelector(".legend").append(item, " ");
    }
  }

  listen() {
    const { canvas } = this, span = () => this.view[1] - this.view[0];
    const move = (shift) => this.show(this.view[0] + shift, this.view[1] + shift);
    const zoom = (factor, at = this.x[this.cursor] ?? this.view[0] + span() / 2) =>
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
      this.point(event);
    };
    canvas.onpointermove = (event) => {
      const at = this.position(event.offsetX);
      this.point(event);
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
    canvas.onpointerleave = () => { this.pointer = null; };
    const sample = (count) => this.read(this.cursor === null ? this.nearest(this.view[0]) : this.cursor + count);
    const tenth = () => Math.ceil(span() / this.spec.x.step / 10);
    const channel = (count) => {
      this.channel = Math.min(Math.max(this.channel + count, 0), this.channels.length - 1);
      sample(0);
    };
    const keys = {
      ArrowLeft: (event) => sample(event.shiftKey ? -tenth() : -1),
      ArrowRight: (event) => sample(event.shiftKey ? tenth() : 1),
      Home: () => this.read(0), End: () => this.read(this.x.length - 1),
      "+": actions.in, "=": actions.in, "-": actions.out, 0: actions.all,
      ...(this.readsAll() ? {} : { ArrowUp: () => channel(-1), ArrowDown: () => channel(1) }),
    };
    canvas.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.pointer = null;
      keys[event.key](event);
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
    if (this.pointer !== null) this.cursor = this.nearest(this.position(this.pointer));
    else if (this.cursor !== null && !this.inView(this.cursor)) this.cursor = this.nearest(start + span / 2);
    this.drawSoon();
  }

  inView(index) {
    return this.view[0] <= this.x[index] && this.x[index] <= this.view[1];
  }

  // The index nearest to `position`, among those in view if there are any.
  nearest(position) {
    const { x } = this, within = Math.min(Math.max(position, this.view[0]), this.view[1]);
    const after = Math.min(countBelow(x, within), x.length - 1), before = Math.max(after - 1, 0);
    if (this.inView(before) !== this.inView(after)) return this.inView(before) ? before : after;
    return within - x[before] < x[after] - within ? before : after;
  }

  point({ offsetX, offsetY, pointerType }) {
    let bottom = TOP - BETWEEN / 2;
    const ends = this.channels.map((panels) => (bottom += panels.reduce((sum, { height }) => sum + height + BETWEEN, 0)));
    this.channel = Math.min(countBelow(ends, offsetY), ends.length - 1);
    this.pointer = pointerType === "mouse" ? offsetX : null;
    this.cursor = this.nearest(this.position(offsetX));
    this.readOut();
    this.drawSoon();
  }

  // Read the sample at `index`, and bring it into view.
  read(index) {
    this.cursor = Math.min(Math.max(index, 0), this.x.length - 1);
    const at = this.x[this.cursor], half = (this.view[1] - this.view[0]) / 2;
    if (!this.inView(this.cursor)) this.show(at - half, at + half);
    this.readOut();
    this.drawSoon();
  }

  // Show a row of a list, with some context. Returns what to scroll to, or nothing if it lies elsewhere.
  goTo({ start, stop, channel }) {
    if (start === undefined || stop < this.whole[0] || start > this.whole[1]) return null;
    const margin = Math.max(2 * (stop - start), 40 * this.spec.x.step);
    this.pointer = null;
    this.chosen = [start, stop];
    this.channel = Math.max(this.channels.findIndex(([panel]) => panel.channel === channel), 0);
    this.show(start - margin, stop + margin);
    this.read(this.nearest((start + stop) / 2));
    const above = this.channels.slice(0, this.channel).flat().reduce((sum, { height }) => sum + height + BETWEEN, 0);
    return { element: this.canvas, top: above, height: this.channels[this.channel][0].height + BOTTOM };
  }

  readsAll() {
    return this.spec.panels.flatMap((panel) => panel.lines).length <= MOST_READ;
  }

  readOut() {
    const { cursor, output, perPosition } = this, { label, scale, step } = this.spec.x;
    if (cursor === null) return;
    // A line that is constant was not rounded, and keeps four digits however coarse the lines beside it are.
    const written = (value, own, beside) => {
      if (own) return format(value, own === 1 && Number.isInteger(value) ? 1 : 10 * own);
      return formatExact(value, beside && value ? Math.max(Math.ceil(Math.log10(Math.abs(value) / beside)), 4) : 12);
    };
    const reading = ({ values, step }, lines) => Array.from(
      values.subarray(cursor * perPosition, (cursor + 1) * perPosition),
      (value) => written(value, step, Math.max(...lines.map((line) => line.step))),
    ).join(" to ");
    const parts = (this.readsAll() ? this.channels : [this.channels[this.channel]]).map((panels) => {
      const lines = panels.flatMap((panel) => panel.lines);
      const texts = lines.map((line) => (lines.length > 1 ? `${line.name} ${reading(line, lines)}` : reading(line, lines)));
      return `${panels[0].label}: ${texts.join(", ")}`;
    });
    const texts = [`${label}: ${format(this.x[cursor] * scale, step * scale)}`, ...parts];
    if (output.textContent === texts.join("")) return;
    output.replaceChildren(...texts.map((textContent) => Object.assign(document.createElement("span"), { textContent })));
    output.style.minHeight = `${output.offsetHeight}px`; // so that the page below does not jump about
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
    const ends = this.view.map((end) => end * unit);
    const [found, offset] = shortTicks(...ends, Math.max(this.width / 75, 3), counted ? 1 : 0);
    const marks = found.map(([value, text]) => [value / unit, text]);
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
    pen.fillText(offset ? `${label}, ${offset}` : label, LEFT + this.width / 2, top + 20);
    this.readOut();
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
    // Moving the cursor redraws the plot, but need not scan the samples again.
    const key = `${this.view} ${this.width}`;
    if (panel.key !== key) Object.assign(panel, { key, shapes: panel.lines.map((line) => this.extremes(line.values, edges)) });
    const { shapes } = panel;
    const [low, high] = this.range(panel, shapes), { height } = panel;
    const y = (value) => top + ((high - value) / (high - low)) * height;
    const shade = (colour, opacity, [from, to]) => {
      Object.assign(pen, { fillStyle: colour, globalAlpha: opacity });
      pen.fillRect(this.pixel(from), top, Math.max(this.pixel(to) - this.pixel(from), 0.5), height);
      pen.globalAlpha = 1;
    };
    pen.textAlign = "right";
    const [levels, offset] = shortTicks(low, high, Math.max(height / 26, 5), panel.lines[0].step);
    for (const [value, text] of levels) {
      pen.fillStyle = "#eceef0";
      pen.fillRect(LEFT, Math.round(y(value)), this.width, 1);
      pen.fillStyle = "#1c2126";
      pen.fillText(text, LEFT - 6, y(value), LEFT - 24);
    }
    pen.fillStyle = "#eceef0";
    for (const [value] of marks) pen.fillRect(Math.round(this.pixel(value)), top, 1, height);
    pen.save();
    pen.beginPath();
    pen.rect(LEFT, top, this.width, height);
    pen.clip();
    for (const { colour, spans, channel } of this.spec.bands) {
      if (channel === null || channel === panel.channel) for (const span of spans) shade(colour, 0.22, span);
    }
    if (this.chosen) shade("#d55e00", 0.2, this.chosen);
    panel.lines.forEach((line, i) => drawLine(pen, STYLES[line.role], pixels, shapes[i], y, panel.lines.length));
    if (this.selection) shade("#0072b2", 0.15, this.selection);
    if (this.cursor !== null) {
      pen.fillStyle = "#1c212699";
      pen.fillRect(Math.round(this.pixel(this.x[this.cursor])), top, 1, height);
    }
    if (offset) {
      Object.assign(pen, { fillStyle: "#ffffffd0", textAlign: "left" });
      pen.fillRect(LEFT, top, pen.measureText(offset).width + 8, 18);
      pen.fillStyle = "#1c2126";
      pen.fillText(offset, LEFT + 4, top + 9);
    }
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
