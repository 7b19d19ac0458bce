// Links the parts that explorer.py makes. Bokeh runs it once, with those parts as its variables.
const BLANK = -32768;
// A click finds a dot within this many pixels.
const REACH = 12;
const STORED = `yplus rejected ${location.pathname}`;
let current = null;
let isRedrawing = false;

function curvesOf(row) {
  const [first, size, count, low, high, scale, level] = spectra.layout.slice(7 * row, 7 * row + 7);
  const velocity = Array.from({length: size || 0}, (_, i) => low + (i * (high - low)) / (size - 1));
  const curves = Array.from({length: Math.max(count || 0, 3)}, (_, n) =>
    velocity.map((_, i) => {
      const number = spectra.numbers[first + n * size + i];
      return number === BLANK ? NaN : number * scale + (n < 3 ? level : 0);
    }));
  return [velocity, ...curves];
}

function scaleSpectrum() {
  const {intensity, baseline, residual} = fit.data;
  const known = (values) => values.filter(Number.isFinite);
  if (!known(intensity).length) return;
  const low = Math.min(...known(intensity));
  let high = Math.max(...known(intensity));
  if (zoom.active) {
    const floor = Math.max(...known(baseline));
    high = Math.min(high, floor + 0.2 * (high - floor) + 2 * Math.max(...known(residual)));
  }
  const [start, end] = [low - 0.05 * (high - low), high + 0.05 * (high - low)];
  plot.y_range.setv({start, end, reset_start: start, reset_end: end});
}

function show(row) {
  if (row === undefined || row < 0 || row === current) return;
  current = row;
  const [velocity, intensity, baseline, model, ...others] = curvesOf(row);
  fit.data = {velocity, intensity, baseline, model, residual: intensity.map((y, i) => y - model[i])};
  parts.data = {
    velocity: others.map(() => velocity),
    intensity: others.map((curve) => curve.map((y, i) => y + baseline[i])),
  };
  scaleSpectrum();
  const sigma = rows.data.sigma[row];
  const place = Number.isFinite(sigma)
    ? `${sigma.toFixed(1)}σ from the others, outlier ${order.indexOf(row) + 1} of ${order.length}\n`
    : "";
  about.text = `${rows.data.name[row]} (row ${row})\n${place}${texts[row] ?? "This fit was not kept."}`;
  tick.active = listed.data.ticked[row] !== "";
  redrawTable();
  for (const {source, ring, x, y} of marks) {
    const own = [...source.data.row.keys()].filter((i) => source.data.row[i] === row);
    ring.data = {x: own.map((i) => source.data[x][i]), y: own.map((i) => source.data[y][i])};
  }
  if (bins) {
    const pixels = [...bins.numbers.keys()].filter((i) => bins.numbers[i] === row);
    const centre = (n) => (n + 0.5) * bins.step - 0.5;
    bins.outline.data = {
      x: pixels.map((i) => centre(i % bins.width)),
      y: pixels.map((i) => centre(Math.floor(i / bins.width))),
    };
  }
}

function showAt(x, y) {
  const [column, line] = [x, y].map((pixel) => Math.floor((pixel + 0.5) / bins.step));
  if (column >= 0 && column < bins.width) show(bins.numbers[line * bins.width + column]);
}

function showNearest(number, {x, y, origin}) {
  const {source, ...keys} = marks[number];
  const pixels = (range, size) => size / (range.end - range.start);
  const [across, up] = [pixels(origin.x_range, origin.inner_width), pixels(origin.y_range, origin.inner_height)];
  let [nearest, least] = [undefined, REACH];
  source.data.row.forEach((row, i) => {
    const distance = Math.hypot((source.data[keys.x][i] - x) * across, (source.data[keys.y][i] - y) * up);
    if (distance < least) [nearest, least] = [row, distance];
  });
  show(nearest);
}

function step(by) {
  const visible = order.filter((row) => filter.booleans[row] || row === current);
  show(visible[visible.indexOf(current) + by]);
}

// As the table changes, it takes the keyboard and brings back rows that were selected before.
function redrawTable(change = () => {}) {
  let focused = document.activeElement;
  while (focused?.shadowRoot?.activeElement) focused = focused.shadowRoot.activeElement;
  isRedrawing = true;
  change();
  listed.selected.indices = filter.booleans[current] ? [current] : [];
  isRedrawing = false;
  focused?.focus({preventScroll: true});
}

function listRejected() {
  redrawTable(() => view.change.emit());
  // A string in JSON's quotes is the same text in YAML.
  const names = rows.data.name.filter((_, row) => listed.data.ticked[row]);
  const lines = names.map((name) => `    - ${JSON.stringify(name)}`);
  paste.value = names.length ? ["survey:", "  reject:", ...lines].join("\n") : "";
  return names;
}

// A browser may refuse to store anything for a file. The ticks then last until a reload.
function withStorage(use) {
  try {
    use(localStorage);
  } catch {}
}

function matches(row, word) {
  const [, key, sign, limit] = word.match(/^(\w+)([<>])=?(.+)$/) ?? [];
  if (key in rows.data) return (rows.data[key][row] - Number(limit)) * (sign === "<" ? -1 : 1) >= 0;
  return `${rows.data.name[row]} ${rows.data.gas[row]} ${rows.data.flags[row]}`.toLowerCase().includes(word);
}

listed.selected.properties.indices.change.connect(() => isRedrawing || show(listed.selected.indices[0]));
zoom.properties.active.change.connect(scaleSpectrum);
tick.properties.active.change.connect(() => {
  listed.patch({ticked: [[current, tick.active ? "✓" : ""]]});
  const names = listRejected();
  withStorage((storage) => storage.setItem(STORED, JSON.stringify(names)));
});
search.properties.value_input.change.connect(() => {
  const words = search.value_input.toLowerCase().replace(/\s*([<>]=?)\s*/g, "$1").split(/\s+/);
  const booleans = rows.data.name.map((_, row) => words.every((word) => matches(row, word)));
  redrawTable(() => filter.setv({booleans}));
});
withStorage((storage) => {
  const names = new Set(JSON.parse(storage.getItem(STORED)));
  listed.patch({ticked: rows.data.name.flatMap((name, row) => (names.has(name) ? [[row, "✓"]] : []))});
});
listed.document.explorer = {show, showAt, showNearest, step};
listRejected();
show(order[0]);
