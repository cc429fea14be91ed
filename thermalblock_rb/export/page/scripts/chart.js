// A line in its band. uPlot sees both axes as [0, 1], so no range is too small or too large for it.

const themed = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();

// What the vertical axis spans.
function heightsOf({ values, lows, highs, mark }) {
  const known = [...lows, ...highs, ...values, mark?.[1]].filter(Number.isFinite);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const isFlat = high - low <= 1e-7 * Math.abs(high); // its labels would be like 79.99995
  const margin = (isFlat ? 0.02 * Math.abs(high) : 0.06 * (high - low)) || 1;
  return { low: low - margin, high: high + margin };
}

// A curve is { range, xs, values, lows, highs, unit, mark }, and its range has a name and a unit.
function openChart(frame) {
  const FONT = "12px system-ui, sans-serif";
  const LONGEST_UNIT = 12; // letters; with more, labels would leave no room for the line
  let curve = null;
  let heights = null;
  let probe = null; // [x, y] of a reading
  let marks = [[], []]; // [place, label] for each axis
  let labelWidth = 50;

  const axis = (k) => ({
    stroke: () => themed("--soft"),
    font: FONT,
    grid: { stroke: () => themed("--line"), width: 1 },
    ticks: { show: false },
    space: 1,
    splits: () => marks[k].map(([place]) => place),
    values: () => marks[k].map(([, label]) => label),
    size: () => (k ? labelWidth : 22),
  });
  const axisName = () => (curve ? withUnit(curve.range.name, curve.range.unit && `[${curve.range.unit}]`) : "");
  const edge = { stroke: "transparent", pxAlign: 0, points: { show: false } };
  const plot = new uPlot(
    {
      width: 300,
      height: 200,
      padding: [10, 20, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false, range: () => [0, 1] }, y: { range: () => [0, 1] } },
      axes: [{ ...axis(0), label: axisName, labelFont: FONT, labelSize: 16 }, axis(1)],
      series: [{}, edge, edge, { stroke: () => themed("--accent"), width: 2, pxAlign: 0, points: { show: false } }],
      bands: [{ series: [1, 2], fill: () => `${themed("--accent")}40` }],
      hooks: { draw: [drawPoints] },
    },
    [[], [], [], []],
    frame,
  );

  function drawPoints({ ctx, bbox }) {
    const across = (x) => plot.valToPos(toUnit(curve.range, x), "x", true);
    function dot([x, y], radius, colour) {
      ctx.beginPath();
      ctx.arc(across(x), plot.valToPos(toUnit(heights, y), "y", true), radius * devicePixelRatio, 0, 2 * Math.PI);
      ctx.fillStyle = themed(colour);
      ctx.fill();
    }
    ctx.save(); // uPlot remembers the styles that it has set
    if (curve && probe && curve.range.low <= probe[0] && probe[0] <= curve.range.high) {
      dot(probe, 3.5, "--ink");
      ctx.fillRect(across(probe[0]) - 0.5, bbox.top, 1, bbox.height);
    }
    if (Number.isFinite(curve?.mark?.[1])) dot(curve.mark, 5, "--mark");
    ctx.restore();
  }

  function findMarks() {
    const { range } = curve;
    const unit = curve.unit.length <= LONGEST_UNIT ? curve.unit : "";
    const longest = (found) => Math.max(2, ...found.map(([, label]) => label.length));
    const ys = ticks(heights, 6).map(([y, label]) => [toUnit(heights, y), withUnit(label, unit)]);
    labelWidth = 14 + 7.5 * longest(ys);
    const room = Math.max(55, 15 + 9 * longest(ticks(range, 5)));
    const xs = ticks(range, Math.max(2, Math.floor((frame.clientWidth - labelWidth) / room)));
    return [xs.map(([x, label]) => [toUnit(range, x), label]), ys];
  }

  // All that is drawn comes from here, so that labels and line cannot part.
  function redraw(lines = plot.data) {
    marks = curve ? findMarks() : [[], []];
    plot.batch(() => {
      plot.setData(lines);
      // uPlot asks for labels only when its size is set or a scale changes, and ours never change.
      plot.setSize({ width: frame.clientWidth, height: frame.clientHeight });
    });
  }

  new ResizeObserver(() => redraw()).observe(frame);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw());

  return {
    show(next, reading) {
      curve = next;
      probe = reading;
      heights = heightsOf(curve);
      const { range, xs, values, lows, highs } = curve;
      const line = (ys) => ys.map((y) => toUnit(heights, y)).map((t) => (isFinite(t) ? t : null));
      redraw([xs.map((x) => toUnit(range, x)), line(highs), line(lows), line(values)]);
    },
    // Keeps the line's shape, and nothing to read it by.
    unlabel() {
      curve = null;
      redraw();
    },
    clear() {
      curve = null;
      redraw([[], [], [], []]);
    },
    // From 0 at the left end of the axis to 1 at the right.
    shareAt({ clientX }) {
      const { left, width } = plot.over.getBoundingClientRect();
      return (clientX - left) / width;
    },
  };
}
