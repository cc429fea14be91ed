// The body's shape and the field on it, for one answer of the model.
// A spot is a place that moves with the body: { vertices, weights }, and perhaps an `offset` from there.

const spotOn = (vertex) => ({ vertices: [vertex], weights: [1] });

// What an array with `size` numbers for each vertex has at a spot.
const blended = ({ vertices, weights }, array, size = 1, k = 0) =>
  vertices.reduce((sum, vertex, i) => sum + weights[i] * array[size * vertex + k], 0);

// Returns a function that gives the stored vectors' sum with these weights.
function openVectors({ middles, steps, levels }, length) {
  const [table, sum] = [decoded(levels, Int16Array), new Float64Array(length)];
  return (weights) => {
    sum.fill(middles.reduce((total, middle, k) => total + middle * weights[k], 0));
    for (let k = 0; k < steps.length; k++) {
      const weight = weights[k] * steps[k], start = k * length;
      for (let i = 0; i < length; i++) sum[i] += weight * table[start + i];
    }
    return sum;
  };
}

class Body {
  constructor(field) {
    this.field = field;
    this.isSolid = field.halves[2] > 0;
    this.asMeshed = decoded(field.positions, Float32Array);
    this.triangles = decoded(field.triangles, Uint16Array);
    this.count = this.asMeshed.length / 3;
    this.isInside = new Uint8Array(this.count);
    for (const vertex of field.inside) this.isInside[vertex] = 1;
    this.positions = new Float64Array(3 * this.count);
    this.values = new Float64Array(this.count);
    this.valuesOf = openVectors(field.values, this.count * field.components);
    this.shiftsOf = openVectors(field.shifts, 3 * this.count);
  }

  // Takes the kernel's last answer.
  follow(kernel) {
    const { field, values, positions, asMeshed } = this;
    this.shape = kernel.shape.slice(0, field.shifts.steps.length);
    const shifts = this.shiftsOf(this.shape);
    for (let i = 0; i < positions.length; i++) positions[i] = asMeshed[i] + shifts[i];
    const sum = this.valuesOf(kernel.coefficients);
    const size = field.components;
    for (let i = 0; i < this.count; i++)
      values[i] = size === 1 ? sum[i] : Math.hypot(...sum.subarray(size * i, size * (i + 1)));
    this.findExtremes();
    // Storing the vectors in 16 bits may move two values apart by this much.
    const stored = field.values.steps.reduce((total, step, k) => total + step * Math.abs(kernel.coefficients[k]), 0);
    this.noise = Math.max(stored, 1e-9 * Math.abs(this.most));
    this.isUniform = values[this.peak] - this.least <= this.noise;
  }

  // The surface's range and its highest vertex, and the highest vertex of all.
  findExtremes() {
    const { values, isInside } = this;
    let lowest = 0, highest = 0, peak = 0; // the first vertex is on the surface
    for (let i = 1; i < this.count; i++) {
      if (values[i] > values[peak]) peak = i;
      if (isInside[i]) continue;
      if (values[i] < values[lowest]) lowest = i;
      if (values[i] > values[highest]) highest = i;
    }
    Object.assign(this, { least: values[lowest], most: values[highest], surfacePeak: highest, peak });
  }

  // For a place in the model's coordinates. The page may not hold its node, so it moves with the nearest vertex.
  spotAsDrawn(place) {
    const { field, asMeshed } = this;
    const [x, y, z] = place.map((own, k) => (k < field.centre.length ? (own - field.centre[k]) / field.radius : 0));
    let nearest = 0, least = Infinity;
    for (let i = 0; i < asMeshed.length; i += 3) {
      const square = (x - asMeshed[i]) ** 2 + (y - asMeshed[i + 1]) ** 2 + (z - asMeshed[i + 2]) ** 2;
      if (square < least) [nearest, least] = [i, square];
    }
    return { ...spotOn(nearest / 3), offset: [x, y, z].map((own, k) => own - asMeshed[nearest + k]) };
  }

  // As text, in a unit of this length.
  placeOf(spot, scale) {
    const { centre, radius, isLine } = this.field;
    // A line is drawn as a strip, whose second edge repeats its vertices.
    const own = isLine ? { ...spot, vertices: spot.vertices.map((vertex) => vertex % (this.count / 2)) } : spot;
    const coordinates = centre.map((middle, k) => middle + radius * blended(own, this.positions, 3, k));
    return `(${coordinates.map((x) => resolved(x / scale, radius / scale / 100)).join(", ")})`;
  }
}
