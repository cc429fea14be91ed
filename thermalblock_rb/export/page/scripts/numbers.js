// Numbers as text, and as places along a range.

const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const decade = (x) => Math.floor(Math.log10(Math.abs(x)));
const varies = (range) => range.low < range.high;
const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

function short(x, digits = 4) {
  const rounded = Number(x.toPrecision(clamp(digits, 1, 17)));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential().replace("+", "");
}

const exact = (x) => short(x, 17);

// With as many digits as tell it from a number `gap` away.
function resolved(x, gap) {
  if (!x || !gap) return short(x);
  return Math.abs(x) < 10 ** decade(gap) / 2 ? "0" : short(x, decade(x) - decade(gap) + 1);
}

function roundedUp(x, digits) {
  if (!(x > 0 && x < Infinity)) return String(x);
  const text = short(x, digits);
  return Number(text) >= x ? text : short(Number(text) + 10 ** (decade(x) + 1 - digits), digits);
}

// A value and its bound as texts. The bound also covers the value's rounding.
// `size` is the output's usual magnitude, beside which a value may be nothing.
function certified(value, bound, size) {
  if (!Number.isFinite(bound)) return [short(value), String(bound)];
  const text = Math.abs(value) <= Math.min(bound, 1e-4 * size) ? "0" : fewestDigits(value, bound);
  // The last terms are for the gaps between the texts and their doubles, and for this sum's rounding.
  const total = bound + Math.abs(Number(text) - value) + 2 ** -52 * Math.abs(value);
  return [text, roundedUp(total * (1 + 2 ** -50), 4)];
}

// Rounding costs under 1% of the bound. To turn 79.9997 into 80 it may cost as much as the bound.
function fewestDigits(value, bound) {
  const magnitude = Math.abs(value);
  for (let digits = 1; digits < 17; digits++) {
    const text = short(value, digits);
    const rounding = Math.abs(Number(text) - value);
    const isCheap = rounding <= Math.min(0.007 * bound, 1e-3 * magnitude);
    const dropsOnlyNinesOrZeros = rounding <= 1e-3 * 10 ** (decade(value) + 1 - digits);
    if (isCheap || (dropsOnlyNinesOrZeros && rounding <= Math.max(bound, 1e-12 * magnitude))) return text;
  }
  return exact(value);
}

// The ends of an enclosure as texts, rounded outwards to the second digit of its width.
// `size` is the output's usual magnitude, beside which a width may be nothing.
function outwards([low, high], size) {
  if (!Number.isFinite(low) || !Number.isFinite(high)) return [low, high].map(String);
  // At most 7 digits, so that both ends fit a card.
  const finest = Math.max(decade(Math.max(-low, high)) - 6, decade(size) - 12, -300);
  const power = Math.max(decade(Math.min(high - low, Number.MAX_VALUE)) - 1, finest);
  const stepsBelow = (x) => {
    let steps = Math.floor(x / 10 ** power) + 1;
    while (Number(`${steps}e${power}`) > x) steps--;
    return Number(`${steps}e${power}`);
  };
  const ends = [stepsBelow(low), -stepsBelow(-high)];
  const largest = Math.max(...ends.map(Math.abs));
  const isPlain = largest >= 1e-3 && largest < 1e6;
  return ends.map((x) => (isPlain ? (x + 0).toFixed(Math.max(-power, 0)) : Number.isFinite(x) ? exact(x) : String(x)));
}

// The number at a place of a range, with no more digits than tell it from those a `gap` away.
function tidyFromUnit(range, t, gap) {
  if (t <= 0 || t >= 1) return t <= 0 ? range.low : range.high;
  const width = fromUnit(range, Math.min(t + gap, 1)) - fromUnit(range, Math.max(t - gap, 0));
  return clamp(Number(resolved(fromUnit(range, t), width / 2)), range.low, range.high);
}

function fromUnit({ low, high, scale }, t) {
  return clamp(scale === "log" ? low ** (1 - t) * high ** t : low * (1 - t) + high * t, low, high);
}

function toUnit({ low, high, scale }, x) {
  if (low === high) return 0.5;
  return scale === "log" ? Math.log(x / low) / Math.log(high / low) : (x - low) / (high - low);
}

// Round numbers within a range, with their labels: about `count`, and the two that a scale needs.
function ticks(range, count) {
  const isWide = range.scale === "log" && range.high >= 10 * range.low;
  const found = isWide ? decadeTicks(range, count) : evenTicks(range, count);
  return found.length >= 2 || count > 10 ? found : ticks(range, count + 1);
}

function decadeTicks({ low, high }, count) {
  const found = [];
  const decades = Math.log10(high) - Math.log10(low);
  for (let k = decade(low); k <= decade(high); k += Math.ceil(decades / count))
    for (const factor of 3 * decades <= count + 1 ? [1, 2, 5] : [1]) found.push(Number(`${factor}e${k}`));
  return found.filter((x) => low <= x && x <= high).map((x) => [x, short(x)]);
}

function evenTicks({ low, high }, count) {
  const found = [];
  const least = (high - low) / count;
  const step = [1, 2, 5, 10].map((m) => m * 10 ** decade(least)).find((s) => s >= least);
  for (let k = 0; k <= count; k++) found.push((Math.ceil(low / step - 1e-9) + k) * step);
  return found.filter((x) => x <= high + 1e-9 * step).map((x) => [x, resolved(x, step)]);
}
