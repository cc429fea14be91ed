// A line in its band. uPlot sees both axes as [0, 1], so no range is too small or too large for it.

const themed = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();

const unbroken = (text) => text.replace("± ", "±\u00a0").replace(/(\de-)(\d)/g, "$1\u2060$2");

// Returns a function that draws { range, xs, values, bounds, mark, xLabel, unit, note }.
function openChart(card) {
  const [frame, note] = card.querySelectorAll(".chart, .note");
  const marks = [[], []];
  let curve = null;

  const axis = (k) => ({
    stroke: () => themed("--soft"),
    font: "12px system-ui, sans-serif",
    grid: { stroke: () => themed("--line"), width: 1 },
    ticks: { show: false },
    space: 1,
    splits: () => marks[k].map(([place]) => place),
    values: () => marks[k].map(([, label]) => label),
    size: () => (k ? 14 + 7.5 * Math.max(2, ...marks[k].map(([, label]) => label.length)) : 24),
  });
  const edge = { stroke: "transparent", pxAlign: 0, points: { show: false } };
  const plot = new uPlot(
    {
      width: 300,
      height: 200,
      padding: [10, 20, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { time: false, range: () => [0, 1] }, y: { range: () => [0, 1] } },
      axes: [axis(0), axis(1)],
      series: [{}, edge, edge, { stroke: () => themed("--accent"), width: 2, pxAlign: 0, points: { show: false } }],
      bands: [{ series: [1, 2], fill: () => `${themed("--accent")}40` }],
      hooks: { draw: [drawMark], setCursor: [({ cursor }) => describe(cursor.idx)] },
    },
    [[], [], [], []],
    frame,
  );

  function drawMark({ ctx }) {
    if (!curve?.place) return;
    ctx.beginPath();
    ctx.arc(...curve.place.map((t, k) => plot.valToPos(t, "xy"[k], true)), 5 * devicePixelRatio, 0, 7);
    ctx.fillStyle = themed("--mark");
    ctx.fill();
  }

  function describe(k) {
    if (!curve) return;
    if (k == null || !Number.isFinite(curve.values[k])) return void (note.textContent = unbroken(curve.note));
    const reading = certified(curve.values[k], curve.bounds[k]).join(" ± ");
    note.textContent = `${curve.xLabel(exact(curve.xs[k]))}: ${withUnit(reading, curve.unit)}`;
  }

  new ResizeObserver(() => plot.setSize({ width: frame.clientWidth, height: frame.clientHeight })).observe(frame);

  return (next) => {
    const { range, xs, values, bounds, mark, unit } = (curve = next);
    const [highs, lows] = [1, -1].map((sign) => values.map((y, k) => y + sign * bounds[k]));
    const known = [...highs, ...lows, mark?.[1]].filter(Number.isFinite);
    const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
    const margin = Math.max(0.06 * (high - low), 1e-6 * Math.abs(high)) || 1;
    const heights = { low: low - margin, high: high + margin };
    const placed = (ys) => ys.map((y) => (Number.isFinite(y) ? toUnit(heights, y) : null));
    const room = Math.max(70, 30 + 9 * Math.max(...ticks(range, 5).map(([, label]) => label.length)));
    marks[0] = ticks(range, Math.max(2, Math.floor(frame.clientWidth / room))).map(([x, label]) => [toUnit(range, x), label]);
    marks[1] = ticks(heights, 6).map(([y, label]) => [toUnit(heights, y), withUnit(label, unit)]);
    curve.place = mark && [toUnit(range, mark[0]), toUnit(heights, mark[1])];
    const widest = Math.max(0, ...bounds.filter(Number.isFinite));
    curve.note += ` The band is at most ± ${withUnit(roundedUp(widest, 2), unit)} at these ${xs.length} points.`;
    if (!values.every(Number.isFinite)) curve.note += " Where the line is missing, no bound is known.";
    plot.batch(() => plot.setData([xs.map((x) => toUnit(range, x)), placed(highs), placed(lows), placed(values)]));
    describe(null);
  };
}
