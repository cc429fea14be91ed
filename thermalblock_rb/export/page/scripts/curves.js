// An output over one parameter, and over time after a step.

// A reading names its place exactly, so the places have few digits.
const spread = (range, count) =>
  Array.from({ length: count }, (_, k) => tidyFromUnit(range, k / (count - 1), 0.02 / count));

// A card's two lists and its chart. Returns a function that draws `compute(point, output, parameter)`.
function openCurve(card, model, offered, compute) {
  const lists = card.querySelectorAll("select");
  model.outputs.forEach(({ name }, k) => lists[0].add(new Option(name, k)));
  model.parameters.forEach((range, k) => offered(range) && lists[1].add(new Option(range.name, k)));
  card.hidden = false;
  const [chart, frame] = [openChart(card), card.querySelector(".chart")];
  const SLOW = 12; // milliseconds; a slower curve waits until the controls rest
  let [point, cost, timer] = [null, 0, 0];

  function draw() {
    if (!point) return;
    const start = performance.now();
    const [output, parameter] = [...lists].map((list) => Number(list.value));
    const { results, ...curve } = compute(point, output, parameter);
    const [values, bounds] = [0, 1].map((k) => results.map((result) => result[k]));
    chart({ ...curve, values, bounds, unit: model.outputs[output].unit });
    frame.classList.remove("stale");
    cost = performance.now() - start;
  }
  card.onchange = draw;
  return (at) => {
    point = at;
    clearTimeout(timer);
    frame.classList.add("stale");
    if (cost < SLOW) draw();
    else timer = setTimeout(draw, 120);
  };
}

const picked = ({ values, bounds }, output) => [values[output], bounds[output]];
const replaced = (point, parameter, x) => point.map((own, k) => (k === parameter ? x : own));

function openSweep(model, kernel) {
  const varies = (range) => range.low < range.high;
  if (!model.outputs.length || !model.parameters.some(varies)) return () => {};
  return openCurve(document.getElementById("sweep"), model, varies, (point, output, parameter) => {
    const range = model.parameters[parameter];
    const xs = spread(range, 41);
    return {
      range,
      xs,
      results: xs.map((x) => picked(kernel.answer(replaced(point, parameter, x)), output)),
      mark: [point[parameter], kernel.answer(point).values[output]],
      xLabel: (x) => withUnit(`${range.name} = ${x}`, range.unit),
      note: `Along the axis: ${range.name}${range.unit && ` in ${range.unit}`}.`,
    };
  });
}

function openStep(model, kernel) {
  const isSeries = (range) => range.isSeries;
  const { time } = model;
  if (!model.outputs.length || !time || !(time.hasInitial || model.parameters.some(isSeries))) return () => {};
  const card = document.getElementById("step");
  card.querySelector(".head span").hidden = time.hasInitial;
  const range = { low: Math.min(time.range[0], time.range[1] / 100), high: time.range[1], scale: "log" };
  const xs = spread(range, 61);
  return openCurve(card, model, isSeries, (point, output, parameter) => {
    let [before, note] = [point, "From the initial state, with these parameters."];
    if (!time.hasInitial) {
      const { name, low, high, unit } = model.parameters[parameter];
      const from = [clamp(0, low, high), low, high].find((x) => x !== point[parameter]);
      before = replaced(point, parameter, from);
      note = `At time 0, ${name} steps from ${exact(from)} to ${withUnit(exact(point[parameter]), unit)}.`;
    }
    kernel.begin(before);
    kernel.advance(0, point);
    const results = xs.map((t, k) => picked(kernel.advance(t - (xs[k - 1] ?? 0), point), output));
    return { range, xs, results, xLabel: (t) => `time ${t}`, note };
  });
}
