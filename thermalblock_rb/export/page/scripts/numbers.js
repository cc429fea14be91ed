// Numbers as text, and as places along a range.

const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const decade = (x) => Math.floor(Math.log10(Math.abs(x)));
const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

function short(x, digits = 4) {
  const rounded = Number(x.toPrecision(clamp(digits, 1, 17)));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential().replace("+", "");
}

const exact = (x) => short(x, 17);

// With as many digits as tell it from a number `gap` away.
const resolved = (x, gap) => short(x, x && gap ? decade(x) - decade(gap) + 1 : 4);

function roundedUp(x, digits) {
  if (!(x > 0 && x < Infinity)) return String(x);
  const text = short(x, digits);
  return Number(text) >= x ? text : short(Number(text) + 10 ** (decade(x) + 1 - digits), digits);
}

// A value and its bound. The bound also covers the value's rounding, and grows by under 1% in all.
function certified(value, bound) {
  let digits = 1;
  const rounding = () => Math.abs(Number(short(value, digits)) - value);
  while (digits < 17 && rounding() > Math.min(0.007 * bound, 1e-3 * Math.abs(value))) digits++;
  return [short(value, digits), roundedUp(bound && bound + rounding() + 2 ** -53 * Math.abs(value), 4)];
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

// Round numbers within a range, at most about `count`, with their labels.
function ticks({ low, high, scale }, count) {
  const found = [];
  if (scale === "log" && high >= 10 * low) {
    const decades = Math.log10(high / low);
    for (let k = decade(low); k <= decade(high); k += Math.ceil(decades / count))
      for (const factor of 3 * decades <= count + 1 ? [1, 2, 5] : [1]) found.push(Number(`${factor}e${k}`));
    return found.filter((x) => low <= x && x <= high).map((x) => [x, short(x)]);
  }
  const least = (high - low) / count;
  const step = [1, 2, 5, 10].map((m) => m * 10 ** decade(least)).find((s) => s >= least);
  for (let k = 0; k <= count; k++) found.push((Math.ceil(low / step - 1e-9) + k) * step);
  return found.filter((x) => x <= high + 1e-9 * step).map((x) => [x, resolved(x, step)]);
}
