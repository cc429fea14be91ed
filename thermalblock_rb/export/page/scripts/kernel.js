// The model, computed by the C kernel as WebAssembly.

// By the kernel's status. A run that could not start refuses its steps, which is the same to a visitor.
const NO_BOUND = "No bound is known at these parameters.";
const FAILURES = [
  "",
  "A parameter is out of its range.",
  "A coefficient is not a finite number at these parameters.",
  NO_BOUND,
  NO_BOUND,
  NO_BOUND,
  "The export reserved too little memory for these parameters.",
];

const AXES = 3; // RB_AXES

function decoded(text, Kind) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Kind(bytes.buffer);
}

// All numbers, from the distinct ones and the runs of repeats.py.
function expanded(data) {
  const values = decoded(data.values, Float64Array);
  const runs = decoded(data.runs, Int32Array);
  const numbers = new Float64Array(data.count);
  let place = 0;
  let filled = 0;
  for (let k = 0; k < runs.length; k += 2) {
    for (let left = runs[k + 1]; left > 0; left--) numbers[filled++] = values[(place += runs[k])];
  }
  return numbers;
}

// Arrays of doubles in new memory of the kernel. Growing that memory again would detach them.
function allocated(memory, sizes) {
  const PAGE = 65536;
  let end = PAGE * memory.grow(Math.ceil((8 * sizes.reduce((a, b) => a + b)) / PAGE));
  return sizes.map((size) => new Float64Array(memory.buffer, (end += 8 * size) - 8 * size, size));
}

function openKernel({ kernel, packed, enclosures, parameters, outputs }) {
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(decoded(kernel, Uint8Array)));
  const count = outputs.length;
  const [data, work, run, point, values, bounds, error, circle, circleWork, lows, highs] = allocated(exports.memory, [
    ...[packed.data.count, packed.work, packed.run, parameters.length, count, count, 1],
    ...[enclosures?.data.count ?? 0, enclosures?.work ?? 0, count, count],
  ]);
  data.set(expanded(packed.data));
  if (enclosures) circle.set(expanded(enclosures.data));
  const places = outputs.map(({ name }) => enclosures?.names.indexOf(name) ?? -1);
  const query = [point, values, bounds, error].map((array) => array.byteOffset);

  // The arrays of a result hold until the next call. After a failure they hold NaN.
  function call(name, memory, at, ...more) {
    point.set(at);
    const status = exports[name](data.byteOffset, memory.byteOffset, memory.length, ...more, ...query);
    return { failure: FAILURES[status], values, bounds };
  }
  return {
    // An answer leaves the outputs' places at the start of its memory.
    answer: (at) => ({ ...call("answer", work, at), placeOf: (k) => [...work.subarray(AXES * k, AXES * (k + 1))] }),
    // For each output [low, high], or null if it has no enclosure. After a failure the ends are NaN.
    enclose(at) {
      point.set(at);
      const ends = [lows.byteOffset, highs.byteOffset];
      if (enclosures) exports.enclose(circle.byteOffset, circleWork.byteOffset, circleWork.length, point.byteOffset, ...ends);
      return places.map((k) => (k < 0 ? null : [lows[k], highs[k]]));
    },
    begin: (at) => call("begin", run, at),
    advance: (length, at) => call("advance", run, at, length),
    // Returns a function that takes the run back to where it is now.
    remember() {
      const copy = run.slice();
      return () => run.set(copy);
    },
    shape: work.subarray(packed.extra), // of the last answer
    coefficients: work.subarray(packed.coefficients),
  };
}
