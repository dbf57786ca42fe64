// Numbers: unpacked from what dprox/report/series.py packs, and written out.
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

// A value that was not rounded for the page, without trailing zeros.
function formatExact(value, digits = 12) {
  return Number.isNaN(value) ? "none" : String(Number(value.toPrecision(Math.min(digits, 15)))).replaceAll("-", "−");
}

// Up to `most` round values from `low` to `high`, each with its label.
function ticks(low, high, most, least = 0) {
  const rough = Math.max((high - low) / most, least), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough * (1 - 1e-9));
  const first = Math.ceil(low / step), size = Math.max(-low, high);
  return Array.from({ length: Math.max(Math.floor(high / step) - first + 1, 0) }, (_, i) => {
    const value = (first + i) * step;
    return [value, format(value, step, size)];
  });
}

// Ticks for a narrow margin. Leading digits that they share are taken out, and returned as a second item.
function shortTicks(low, high, most, least) {
  const marks = ticks(low, high, most, least);
  if (!marks.length || marks.every(([, text]) => text.length <= 8)) return [marks, ""];
  const round = 10 ** Math.ceil(Math.log10(high - low)), offset = Math.round(low / round) * round;
  if (Math.abs(offset) < 10 * round) return [marks, ""];
  const shifted = ticks(low - offset, high - offset, most, least).map(([value, text]) => [value + offset, text]);
  return [shifted, `${offset > 0 ? "+" : ""}${formatExact(offset)}`];
}
