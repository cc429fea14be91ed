// An output over one parameter, and over time after a step.

const unbroken = (text) => text.replace("± ", "±\u00a0").replace(/(\de-)(\d)/g, "$1\u2060$2");

// A reading names its place exactly, so the places have few digits.
const spread = (range, count) =>
  Array.from({ length: count }, (_, k) => tidyFromUnit(range, k / (count - 1), 0.02 / count));

function bandNote({ xs, values, bounds, lows, highs, isEnclosed, unit, lack }) {
  const spans = isEnclosed ? highs.map((high, k) => high - lows[k]) : bounds;
  const known = spans.filter(Number.isFinite);
  const widest = withUnit(roundedUp(Math.max(0, ...known), 2), unit);
  const extent = isEnclosed ? `holds the exact solution on the body as meshed, and is at most ${widest} wide` : `is at most ± ${widest}`;
  const band = known.length ? `The band ${extent} at the line's ${xs.length} points.` : "";
  const line = isEnclosed ? " The line is the finite element value." : "";
  const gaps = values.every(Number.isFinite) ? "" : ` Where the line is missing, ${lack}.`;
  const open = ` Where the band is missing, the ${isEnclosed ? "enclosure" : "bound"} is infinite.`;
  return band + line + gaps + (spans.includes(Infinity) ? open : "");
}

// The place at which a chart is read: under the mouse, or else what its box holds. A tap, a click and
// the keys fill the box. Returns a function that gives { value, remark }, { mistake }, or nothing.
function connectProbe(card, chart, current, moved) {
  const STEPS = 100; // of an arrow key along the axis
  const frame = card.querySelector(".chart");
  const box = card.querySelector(".probe input");
  let hovered = null; // a share of the axis
  let ownText = "";

  const placeAt = (share) => tidyFromUnit(current().range, share, 0.002);

  function place() {
    if (hovered !== null) return { value: placeAt(hovered) };
    if (!box.value.trim()) return {};
    const typed = typedValue(box.value, current().readable);
    return box.value === ownText ? { ...typed, remark: "" } : typed;
  }

  function hover(share) {
    hovered = share;
    moved();
  }

  function pin(share) {
    if (!current()) return;
    ownText = exact(placeAt(share));
    box.value = ownText;
    hover(null);
  }

  box.oninput = frame.onpointerleave = () => hover(null);
  frame.onpointerdown = frame.onpointermove = (event) => (event.buttons ? pin : hover)(chart.shareAt(event));
  frame.onkeydown = (event) => {
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageDown: -10, PageUp: 10, Home: -STEPS, End: STEPS }[event.key];
    if (!steps || !current() || event.altKey || event.metaKey) return;
    event.preventDefault();
    const { range, mark } = current();
    const from = clamp(place().value ?? mark?.[0] ?? range.low, range.low, range.high);
    pin((Math.round(toUnit(range, from) * STEPS) + steps) / STEPS);
  };
  return place;
}

// A card's two lists, its chart and its reading. Returns a function that draws it for a point or null.
// `compute(point, output, parameter)` gives { range, readable, xs, results, at, mark, note }, where
// `at(x)` is [value, bound] for any x in the range `readable`, and `results` has these for `xs`. Where
// the output has an enclosure, its [low, high] comes third.
// `guess` is the milliseconds that this takes for a large model, until it has been measured.
function openCurve(card, model, sizes, offered, guess, compute) {
  const SLOW = 12; // milliseconds; a slower curve waits until the controls rest
  const REST = 120;
  const LONG = 100; // a longer one is announced, since the page stands still meanwhile
  const TOO_LONG = 1000; // and a large model's longer one waits to be asked for
  const lists = card.querySelectorAll("select");
  model.outputs.forEach(({ name }, k) => lists[0].add(new Option(name, k)));
  model.parameters.forEach((range, k) => offered(range) && lists[1].add(new Option(range.name, k)));
  card.hidden = false;
  const [frame, button, box, reading, note] = card.querySelectorAll(".chart, .compute, .probe input, .reading, .note");
  const chart = openChart(frame);
  const place = connectProbe(card, chart, () => curve, show);
  let point = null;
  let curve = null;
  let cost = model.isLarge ? guess : 0;
  let longest = 0;
  let timer = 0;
  let painting = 0;

  function show() {
    if (!curve) return;
    const { value: x, remark, mistake } = place();
    const [y, bound, ends] = x === undefined ? [] : curve.at(x);
    chart.show(curve, Number.isFinite(y) ? [x, y] : null);
    box.setAttribute("aria-invalid", Boolean(mistake));
    if (x === undefined) {
      reading.textContent = mistake ?? "";
      return;
    }
    const where = withUnit(`${curve.range.name} = ${exact(x)}`, curve.range.unit);
    const numbers = () => (ends ? outwards(ends, curve.size).join(" to ") : certified(y, bound, curve.size).join(" ± "));
    const what = Number.isFinite(y) ? withUnit(numbers(), curve.unit) : curve.lack;
    const value = document.createElement("span");
    value.style.whiteSpace = "nowrap"; // or a line may end within 1e-6
    value.textContent = what;
    reading.replaceChildren(`${remark ?? ""} ${where}: `.trimStart(), value);
  }

  function forget() {
    clearTimeout(timer);
    cancelAnimationFrame(painting);
    button.hidden = true;
    curve = null;
    reading.textContent = note.textContent = "";
    frame.classList.remove("stale", "waiting");
  }

  function draw() {
    forget();
    if (!point) return chart.clear();
    const start = performance.now();
    const [output, parameter] = [...lists].map((list) => Number(list.value));
    const { results, ...rest } = compute(point, output, parameter);
    cost = performance.now() - start;
    longest = Math.max(longest, cost);
    const [values, bounds] = [0, 1].map((k) => results.map((result) => result[k]));
    const edges = results.map(([y, bound, ends]) => ends ?? [y - bound, y + bound]);
    const [lows, highs] = [0, 1].map((k) => edges.map((edge) => edge[k]));
    const isEnclosed = Boolean(results[0][2]);
    const { unit, formula } = model.outputs[output];
    const lack = formula ? "the formula has no value" : "no bound is known";
    curve = { ...rest, values, bounds, lows, highs, isEnclosed, unit, lack, size: sizes[output] };
    if (box.placeholder !== curve.range.name) box.value = ""; // it was a place on another axis
    box.placeholder = curve.range.name;
    note.textContent = unbroken(`${curve.note} ${bandNote(curve)}`.trim());
    show();
  }

  function fade(reason) {
    forget();
    chart.unlabel();
    frame.classList.add(reason);
  }

  // After the next frame has been painted, and this much later.
  function drawSoon(delay) {
    if (!point || (cost < SLOW && longest < LONG)) return draw();
    fade("stale");
    if (Math.max(cost, longest) >= LONG) note.textContent = "Computing…";
    painting = requestAnimationFrame(() => (timer = setTimeout(draw, delay)));
  }

  function offer() {
    fade("waiting");
    button.hidden = false;
    const time = longest ? `about ${Math.ceil(longest / 1000)} s` : "many seconds";
    note.textContent = `For a model of this size that takes ${time}, during which the page stands still.`;
  }

  button.onclick = () => drawSoon(0);
  lists.forEach((list) => (list.onchange = () => button.hidden && drawSoon(0)));
  return (at) => {
    // A box reports its value again when it is left, which must not undo a click on the button.
    if (at && String(at) === String(point)) return;
    point = at;
    if (point && model.isLarge && Math.max(cost, longest) > TOO_LONG) offer();
    else drawSoon(REST);
  };
}

const picked = ({ values, bounds }, output) => [values[output], bounds[output]];
const replaced = (point, parameter, x) => point.map((own, k) => (k === parameter ? x : own));

function openSweep(model, kernel, sizes) {
  if (!model.outputs.length || !model.parameters.some(varies)) return () => {};
  return openCurve(document.getElementById("sweep"), model, sizes, varies, 500, (point, output, parameter) => {
    const range = model.parameters[parameter];
    const xs = spread(range, 41);
    const isEnclosed = model.enclosures?.names.includes(model.outputs[output].name);
    function at(x) {
      const own = replaced(point, parameter, x);
      return [...picked(kernel.answer(own), output), isEnclosed ? kernel.enclose(own)[output] : null];
    }
    const mark = [point[parameter], at(point[parameter])[0]];
    return { range, readable: range, xs, results: xs.map(at), at, mark, note: "The dot is at the present values." };
  });
}

function openStep(model, kernel, sizes) {
  const canStep = (range) => range.isSeries && varies(range);
  const { time } = model;
  if (!model.outputs.length || !time || !(time.hasInitial || model.parameters.some(canStep))) return () => {};
  const card = document.getElementById("step");
  card.querySelector(".head span").hidden = time.hasInitial;
  const [shortest, longest] = time.range;
  const range = { name: "time", unit: model.timeUnit, low: Math.min(shortest, longest / 100), high: longest, scale: "log" };
  const readable = { ...range, low: 0, high: 1e200 }; // the kernel's longest step
  const xs = spread(range, 61);
  // Beginning a run is nearly all of the work. Neither the output nor the step's height matters to it.
  let begun = null;
  function begin(before) {
    if (begun?.key === String(before)) return begun.rewind();
    kernel.begin(before);
    begun = { key: String(before), rewind: kernel.remember() };
  }
  return openCurve(card, model, sizes, canStep, Infinity, (point, output, parameter) => {
    let before = point;
    let note = "From the initial state, with these parameters.";
    if (!time.hasInitial) {
      const { name, low, high, unit } = model.parameters[parameter];
      const from = [clamp(0, low, high), low, high].find((x) => x !== point[parameter]);
      before = replaced(point, parameter, from);
      note = `At time 0, ${name} steps from ${exact(from)} to ${withUnit(exact(point[parameter]), unit)}.`;
    }
    begin(before);
    kernel.advance(0, point);
    const rewind = kernel.remember();
    const after = (length) => picked(kernel.advance(length, point), output);
    const results = xs.map((t, k) => after(t - (xs[k - 1] ?? 0)));
    function at(t) {
      rewind();
      return after(t);
    }
    return { range, readable, xs, results, at, note };
  });
}
