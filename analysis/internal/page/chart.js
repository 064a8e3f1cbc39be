"use strict";
// Draws each chart that has data in place of its picture.
// Text enters the page only as text nodes. The values come formatted; only the round numbers on the axes are written here.

const [BAND, , DOTS] = [0, 1, 2];
const COLOURS = 7, DASHES = ["", "8 4", "2 3"];
const HEIGHT = 270, LINE = 14, LETTER = 7;

function add(parent, tag, attributes = {}, text = "") {
  const inPicture = tag === "svg" || parent instanceof SVGElement;
  const element = inPicture ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const clamp = (v, lo, hi) => Math.min(Math.max(v, lo), hi);
const least = values => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = values => values.reduce((a, b) => Math.max(a, b), -Infinity);
const number = v => (v + 0).toLocaleString("en-US", {maximumSignificantDigits: 10}).replace(/^-0$/, "0");
const colour = i => `var(--series-${i % COLOURS})`;
const dashes = i => DASHES[Math.floor(i / COLOURS) % DASHES.length];

function shorten(text, pixels) {
  const letters = [...text], keep = Math.max(Math.floor(pixels / (/[\u2e80-\uffff]/.test(text) ? 2 * LETTER : LETTER)), 3);
  return letters.length <= keep ? text : letters.slice(0, keep >> 1).join("") + "…" + letters.slice(-((keep - 1) >> 1)).join("");
}

// An axis's range is in logarithms if the axis is logarithmic. place and valueAt convert to and from that.
const place = (axis, v) => !axis.Log ? v : v > 0 ? Math.log10(v) : axis.Min - 1;
const valueAt = (axis, at) => axis.Log ? 10 ** at : at;
const scaleFor = (axis, v) => axis.Scales.findLast(s => Math.abs(v) >= s.From) ?? axis.Scales[0];

// ticks returns the title of an axis and about count labelled values from lo to hi.
function ticks(axis, [lo, hi], count) {
  const within = list => list.filter(t => place(axis, t.At) >= lo && place(axis, t.At) <= hi);
  const titled = (...notes) => (notes = notes.filter(n => n && n !== "/s")).length ? `${axis.Label} (${notes.join(", ")})` : axis.Label;
  if (axis.Ticks) return {title: axis.Label, list: within(axis.Ticks)};
  if (axis.Log && hi - lo > 1) {
    const list = [], factors = 3 * (hi - lo) <= count + 1 ? [1, 2, 5] : 2 * (hi - lo) <= count + 1 ? [1, 3] : [1];
    for (let power = Math.floor(lo); power <= hi; power++) for (const factor of factors) {
      const v = factor * 10 ** power, unit = scaleFor(axis, 1.1 * v), round = factor * 10 ** Math.round(Math.log10(v / unit.Size / factor));
      list.push({At: round * unit.Size, Name: `${number(round)} ${unit.Name}`.trim()});
    }
    return {title: titled("log scale"), list: within(list)};
  }
  const from = valueAt(axis, lo), to = valueAt(axis, hi), unit = scaleFor(axis, Math.max(-from, to) / 2);
  const rough = (to - from) / unit.Size / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find(f => f * power >= rough) ?? 10), list = [];
  for (let i = Math.ceil(from / unit.Size / step); i * step * unit.Size <= to && list.length < 20; i++) {
    list.push({At: i * step * unit.Size, Name: number(i * step)});
  }
  return {title: titled(unit.Name, axis.Log && "log scale"), list};
}

class Chart {
  constructor(figure, data) {
    this.data = data;
    this.series = data.Series.map(s => s.Points.map(([from, to, y, lo, hi, where, flags], i) => ({
      from: place(data.X, from), to: place(data.X, to), y, lo, hi, where: data.Places[where], gap: flags & 1, crossed: flags & 2, text: s.Values[i],
    })));
    this.stops = [...new Set(this.series.flat().map(p => (p.from + p.to) / 2))].sort((a, b) => a - b);
    this.whole = this.range = [data.X.Min, data.X.Max];
    this.cursor = null;

    const root = add(figure, "div", {class: "live"}), tools = add(root, "div", {class: "tools"});
    add(tools, "button", {"aria-label": "Zoom in"}, "+").onclick = () => this.zoom(0.5);
    add(tools, "button", {"aria-label": "Zoom out"}, "−").onclick = () => this.zoom(2);
    this.reset = add(tools, "button", {class: "reset"}, "Reset");
    this.reset.onclick = () => this.show(...this.whole);
    add(root, "h3", {}, data.Title);
    add(root, "p", {class: "note"}, data.Subtitle);
    const keys = add(root, "p", {class: "keys"});
    data.Series.forEach((s, i) => s.Name && this.key(add(keys, "span"), i));
    const area = add(root, "div", {class: "area"});
    this.svg = add(area, "svg", {height: HEIGHT, tabindex: 0, role: "application", "aria-label": `${data.Title}. Arrow keys read values, plus and minus zoom, and 0 resets.`});
    this.readout = add(area, "div", {class: "readout", role: "status"});
    add(root, "p", {class: "note"}, `${data.Note} Point or tap for values, and drag to zoom.`);
    figure.classList.add("drawn");
    this.listen();
    // This also draws a chart when its closed section is opened.
    new ResizeObserver(() => this.draw()).observe(area);
    this.draw();
  }

  key(parent, i) {
    add(add(parent, "svg", {width: 20, height: 10}), "path", {d: "M0 5H16", stroke: colour(i), "stroke-width": 3, "stroke-dasharray": dashes(i)});
    add(parent, "bdi", {}, this.data.Series[i].Name);
  }

  listen() {
    const svg = this.svg, pixel = e => clamp(e.clientX - svg.getBoundingClientRect().left, this.left, this.right);
    const at = x => this.range[0] + (x - this.left) / (this.right - this.left) * (this.range[1] - this.range[0]);
    let start = null;
    svg.onpointerdown = e => {
      if (e.button) return;
      start = pixel(e);
      svg.setPointerCapture(e.pointerId);
      this.point(at(start));
    };
    svg.onpointermove = e => {
      const x = pixel(e);
      this.point(at(x));
      if (start !== null) add(this.overlay, "rect", {class: "selection", x: Math.min(start, x), width: Math.abs(x - start), y: this.top, height: this.bottom - this.top});
    };
    svg.onpointerup = e => {
      const x = pixel(e);
      if (start !== null && Math.abs(x - start) > 10) this.show(at(Math.min(start, x)), at(Math.max(start, x)));
      start = null;
    };
    svg.onpointercancel = () => { start = null; this.point(null); };
    svg.onpointerleave = e => { if (e.pointerType === "mouse") this.point(null); };
    svg.onblur = () => this.point(null);
    svg.ondblclick = this.reset.onclick;
    svg.onkeydown = e => {
      const action = {
        ArrowRight: () => this.moveTo(this.stops.find(s => this.cursor === null ? s >= this.range[0] : s > this.cursor)),
        ArrowLeft: () => this.moveTo(this.stops.findLast(s => this.cursor === null ? s <= this.range[1] : s < this.cursor)),
        Home: () => this.moveTo(this.stops[0]), End: () => this.moveTo(this.stops.at(-1)),
        "+": () => this.zoom(0.5), "=": () => this.zoom(0.5), "-": () => this.zoom(2), 0: this.reset.onclick, Escape: this.reset.onclick,
      }[e.key];
      if (!action || e.ctrlKey || e.metaKey || e.altKey) return;
      e.preventDefault();
      action();
    };
  }

  moveTo(stop) {
    if (stop === undefined) return;
    const [lo, hi] = this.range;
    if (stop < lo || stop > hi) this.show(stop - (hi - lo) / 2, stop + (hi - lo) / 2);
    this.point(stop);
  }

  zoom(factor) {
    const [lo, hi] = this.range, cursor = this.cursor, centre = cursor ?? (lo + hi) / 2, half = factor * (hi - lo) / 2;
    this.show(centre - half, centre + half);
    this.point(cursor);
  }

  show(lo, hi) {
    const [min, max] = this.whole, length = Math.max(hi - lo, (max - min) / 2000), from = clamp(lo, min, max - length);
    this.range = length >= 0.999 * (max - min) ? this.whole : [from, from + length];
    this.draw();
  }

  // fitY returns the range of the values in view, with as much of their intervals as leaves them readable.
  fitY() {
    const axis = this.data.Y, [from, to] = this.range;
    const joins = (a, b) => this.data.Shape !== DOTS && b && !b.gap && a.to < b.from && a.to < to && b.from > from;
    const points = this.series.flatMap(s => s.filter((p, i) => p.to >= from && p.from <= to || joins(p, s[i + 1]) || i > 0 && joins(s[i - 1], p)));
    if (this.range === this.whole || !points.length) return [axis.Min, axis.Max];
    const values = points.map(p => place(axis, p.y)), spread = most(values) - least(values);
    const reach = Math.max(spread / 2, axis.Log ? 0.1 : Math.abs(most(values)) / 10) || 1;
    const lo = clamp(least(points.map(p => place(axis, p.lo))), least(values) - reach, least(values));
    const hi = clamp(most(points.map(p => place(axis, p.hi))), most(values), most(values) + reach), room = Math.max(0.06 * (hi - lo), reach / 10);
    return [axis.Log || least(values) < 0 ? lo - room : Math.max(lo - room, 0), hi + room];
  }

  draw() {
    const {data, svg} = this, width = svg.parentNode.clientWidth;
    if (!width) return;
    svg.replaceChildren();
    this.reset.disabled = this.range === this.whole;
    const [lo, hi] = this.fitY(), yTicks = ticks(data.Y, [lo, hi], 6);
    const rows = (data.Spans || data.Periods || data.Faults ? 2 : 0) + (data.Mark ? 1 : 0);
    this.left = 10 + LETTER * Math.max(most(yTicks.list.map(t => t.Name.length)), 2), this.right = width - 8;
    this.top = 6 + LINE * (rows + 1), this.bottom = HEIGHT - 36;
    this.x = at => this.left + (at - this.range[0]) / (this.range[1] - this.range[0]) * (this.right - this.left);
    this.y = v => clamp(this.bottom - (place(data.Y, v) - lo) / (hi - lo) * (this.bottom - this.top), -1e5, 1e5);
    const {left, right, top, bottom} = this;

    // A nested picture clips what lies outside the zoomed range, and keeps the coordinates of the outer one.
    const box = {x: left, y: top - 4, width: right - left, height: bottom - top + 8};
    const plot = add(svg, "svg", {...box, viewBox: Object.values(box).join(" ")});
    const taken = new Map();
    // label writes text in the first of the rows at ys that has room for it.
    const label = (text, centre, ys, kind) => {
      const element = add(svg, "text", {class: kind, "text-anchor": "middle"}, text), half = element.getComputedTextLength() / 2 + 3;
      const x = clamp(centre, half, width - half), y = ys.find(y => !taken.get(y)?.some(([a, b]) => x - half < b && x + half > a));
      if (y === undefined) return element.remove();
      taken.set(y, [...taken.get(y) ?? [], [x - half, x + half]]);
      element.setAttribute("x", x);
      element.setAttribute("y", y);
    };
    this.drawSpans(plot, label);
    add(svg, "text", {x: 0, y: LINE - 2}, shorten(yTicks.title, width));
    for (const t of yTicks.list) {
      add(plot, "path", {class: "grid", d: `M${left} ${this.y(t.At)}H${right}`});
      add(svg, "text", {class: "y", x: left - 6, y: this.y(t.At) + 4, "text-anchor": "end"}, t.Name);
    }
    const xTicks = ticks(data.X, this.range, Math.max((right - left) / 60, 3));
    for (const t of xTicks.list) {
      const x = this.x(place(data.X, t.At));
      add(svg, "path", {class: "axis", d: `M${x} ${bottom}v4`});
      label(data.X.Ticks ? shorten(t.Name, Math.max((right - left) / xTicks.list.length, 56)) : t.Name, x, [bottom + 17], "x");
    }
    label(shorten(xTicks.title, width), (left + right) / 2, [HEIGHT - 4], "");
    add(svg, "path", {class: "axis", d: `M${left} ${top}V${bottom}H${right}`});
    // The first series is drawn last, so that it lies on top.
    for (let i = this.series.length; i--;) this.drawSeries(add(plot, "g", {stroke: colour(i), fill: colour(i)}), i);
    this.overlay = add(plot, "g");
    this.point(null);
  }

  drawSpans(plot, label) {
    const {data, left, right, top, bottom} = this, names = [];
    for (const [kind, spans] of [["phase", data.Spans], ["period", data.Periods], ["fault", data.Faults], ["mark", data.Mark && [{...data.Mark, To: data.Mark.From}]]]) {
      for (const span of spans ?? []) {
        const start = this.x(place(data.X, span.From)), from = Math.max(start, left), to = Math.min(this.x(place(data.X, span.To)), right);
        if (from > to) continue;
        if (kind !== "phase" || span.Shaded) add(plot, "rect", {class: kind, x: from, width: to - from, y: top, height: bottom - top});
        if (kind !== "period" && start >= left) add(plot, "path", {class: kind, d: `M${start} ${top - 4}V${bottom}`});
        names.push({kind, name: span.Name, centre: (from + to) / 2, rank: kind === "phase" ? to - from : 1e6});
      }
    }
    for (const {kind, name, centre} of names.sort((a, b) => b.rank - a.rank)) {
      if (kind === "mark") label(shorten(name, right), centre, [2 * LINE], kind);
      else label(shorten(name, 160), centre, [top - 6, top - 6 - LINE], kind);
    }
  }

  drawSeries(group, i) {
    const {data, top, bottom} = this, runs = [], inside = v => clamp(this.y(v), top, bottom);
    this.series[i].forEach((p, j) => j === 0 || p.gap ? runs.push([p]) : runs.at(-1).push(p));
    for (const run of runs) {
      const along = y => run.flatMap(p => [p.from, p.to].map(at => `${this.x(at).toFixed(1)} ${y(p).toFixed(1)}`));
      if (data.Shape !== DOTS) {
        add(group, "path", {class: "line", d: "M" + along(p => this.y(p.y)).join("L"), "stroke-width": data.Overlapping && i === 1 ? 4.5 : 2, "stroke-dasharray": dashes(i)});
      }
      if (data.Shape === BAND && run[0].from < run.at(-1).to) {
        add(group, "path", {class: "band", d: `M${[...along(p => inside(p.hi)), ...along(p => inside(p.lo)).reverse()].join("L")}Z`});
        continue;
      }
      for (const p of run) {
        const x = this.x(p.from), y = this.y(p.y), [lo, hi] = [inside(p.lo), inside(p.hi)];
        // An end that is off the chart gets no cap; at the top it gets an arrowhead instead.
        add(group, "path", {d: `M${x} ${lo}V${hi}` + (hi > top ? "m-4 0h8" : "l-3 7h6l-3 -7") + (lo < bottom ? `M${x - 4} ${lo}h8` : "")});
        if (p.crossed) add(group, "path", {d: `M${x - 5} ${y - 5}l10 10m0 -10l-10 10`, "stroke-width": 2.5});
        else add(group, "circle", {cx: x, cy: y, r: 3.5});
      }
    }
  }

  // point shows the values nearest to a place on the X axis, or none for null. A series that has no value there is left out.
  point(at) {
    const {data, readout} = this, [lo, hi] = this.range;
    this.overlay.replaceChildren();
    readout.replaceChildren();
    this.cursor = null;
    const visible = this.series.flat().filter(p => p.to >= lo && p.from <= hi), distance = p => Math.max(p.from - at, at - p.to);
    if (at === null || !visible.length) return;
    const nearest = visible.reduce((a, b) => distance(b) < distance(a) ? b : a);
    this.cursor = (nearest.from + nearest.to) / 2;
    const x = this.x(clamp(this.cursor, lo, hi)), value = valueAt(data.X, this.cursor);
    const during = [data.Spans, data.Periods, data.Faults].flatMap(spans => spans ?? []).filter(s => s.From < value && value <= s.To);
    add(this.overlay, "path", {class: "axis", d: `M${x} ${this.top}V${this.bottom}`});
    add(readout, "div", {class: "where"}, [`${data.X.Label}: ${nearest.where}`, ...new Set(during.map(s => s.Name))].join(" · "));
    add(readout, "div", {class: "where"}, data.Y.Label);
    this.series.forEach((points, i) => {
      for (const p of points.filter(p => p.from === nearest.from && p.to === nearest.to || p.from < this.cursor && this.cursor < p.to)) {
        add(this.overlay, "circle", {class: "chosen", cx: x, cy: this.y(p.y), r: 4.5, fill: colour(i)});
        const row = add(readout, "div");
        this.key(row, i);
        row.append(data.Series[i].Name ? ": " : "");
        add(row, "b", {}, p.text[0]);
        if (p.text[1]) row.append(" ", add(row, "span", {class: "interval"}, `(${p.text[1]})`));
        if (p.where !== nearest.where) row.append(` at ${p.where}`);
        if (p.crossed) row.append(" ×");
      }
    });
    const width = this.svg.parentNode.clientWidth, own = readout.offsetWidth, fits = own + 12 <= Math.max(x, width - x);
    // With no room beside the cursor, the values go above the data.
    readout.style.top = (fits ? this.top : Math.max(this.top - readout.offsetHeight, -this.svg.parentNode.offsetTop)) + "px";
    readout.style.left = clamp(x > width / 2 ? x - own - 12 : x + 12, 0, width - own) + "px";
  }
}

for (const source of document.querySelectorAll("figure > script")) new Chart(source.parentNode, JSON.parse(source.textContent));
