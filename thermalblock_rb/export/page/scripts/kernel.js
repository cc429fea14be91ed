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

function openKernel({ kernel, packed, parameters, outputs }) {
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(decoded(kernel, Uint8Array)));
  const numbers = expanded(packed.data);
  const sizes = [numbers.length, packed.work, packed.run, parameters.length, outputs.length, outputs.length, 1];
  const PAGE = 65536;
  let end = PAGE * exports.memory.grow(Math.ceil((8 * sizes.reduce((a, b) => a + b)) / PAGE));
  const [data, work, run, point, values, bounds, error] = sizes.map(
    (size) => new Float64Array(exports.memory.buffer, (end += 8 * size) - 8 * size, size),
  );
  data.set(numbers);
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
