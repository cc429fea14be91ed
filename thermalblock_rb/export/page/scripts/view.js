// The field: its values and shape from an answer, seen from a direction that the user turns.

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

// Calls `turned` with the change of azimuth and elevation.
function connectTurning(canvas, turned) {
  let last = null;
  canvas.tabIndex = 0;
  document.getElementById("turning").hidden = false;
  canvas.onpointerdown = (event) => canvas.setPointerCapture((last = event).pointerId);
  canvas.onlostpointercapture = () => (last = null);
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    turned((event.clientX - last.clientX) / 120, (event.clientY - last.clientY) / 120);
    last = event;
  });
  canvas.onkeydown = (event) => {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!way) return;
    event.preventDefault();
    turned(way[0] / 6, way[1] / 6);
  };
}

function openView({ field, fieldUnit }, kernel) {
  if (!field) return () => {};
  const MOST_PIXELS = 600_000;
  const canvas = document.querySelector("#stage canvas");
  const [lowLabel, bar, highLabel] = document.getElementById("legend").children;
  const [positions, triangles] = [decoded(field.positions, Float32Array), decoded(field.triangles, Uint16Array)];
  const [count, isSolid] = [positions.length / 3, field.halves[2] > 0];
  const [valuesOf, shiftsOf] = [openVectors(field.values, count * field.components), openVectors(field.shifts, 3 * count)];
  const [values, screen, planes] = [count, 3 * count, (4 * triangles.length) / 3].map((n) => new Float64Array(n));
  let [azimuth, elevation] = isSolid ? [-0.5, 0.45] : [0, Math.PI / 2];
  let image, owners, depths, isVisible, shape, shifts, low, high, seen, frame;
  bar.style.background = `linear-gradient(to right, ${STOPS.map((stop) => `rgb(${stop})`)})`;

  function project() {
    const { width, height } = image, [halfX, halfY] = field.halves;
    const zoom = 0.49 * (isSolid ? Math.min(width, height) : Math.min(width / halfX, height / halfY));
    const [ca, sa, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    for (let i = 0; i < 3 * count; i += 3) {
      const x = positions[i] + shifts[i], y = positions[i + 1] + shifts[i + 1], z = positions[i + 2] + shifts[i + 2];
      const away = sa * x + ca * y;
      screen[i] = width / 2 + zoom * (ca * x - sa * y);
      screen[i + 1] = height / 2 - zoom * (se * away + ce * z);
      screen[i + 2] = zoom * (se * z - ce * away);
    }
    findOwners(screen, triangles, width, height, owners, depths);
    isVisible = findVisible(owners, triangles, count);
  }

  // A hot spot on the far side would leave all that is seen in one colour.
  function findRange() {
    let [least, most] = ([low, high] = [Infinity, -Infinity]);
    for (let i = 0; i < count; i++) {
      (least = Math.min(least, values[i])), (most = Math.max(most, values[i]));
      if (isVisible[i]) (low = Math.min(low, values[i])), (high = Math.max(high, values[i]));
    }
    if (!isSolid || !(high - low > 1e-3 * (most - least))) [low, high] = [least, most];
    high = Math.max(high, low + 1e-9 * Math.abs(low)); // a constant field's rounding gets no colours
    [lowLabel.textContent, highLabel.textContent] = [labelled(low), labelled(high)];
    document.getElementById("whole").textContent = `${labelled(least)} to ${labelled(most)}`;
  }

  function draw() {
    if (!shifts) return;
    const box = [canvas.clientWidth, canvas.clientHeight];
    const density = Math.min(2, Math.sqrt(MOST_PIXELS / (box[0] * box[1])));
    const [width, height] = box.map((side) => Math.max(Math.round(side * density), 1));
    if (image?.width !== width || image?.height !== height) {
      Object.assign(canvas, { width, height });
      image = new ImageData(width, height);
      [owners, depths] = [new Int32Array(width * height), new Float32Array(width * height)];
    }
    const sight = String([width, height, azimuth, elevation, shape]);
    if (sight !== seen) project();
    seen = sight;
    findRange();
    findPlanes(screen, triangles, values, planes);
    paint(owners, planes, width, height, low, high, new Int32Array(image.data.buffer));
    canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  }

  const labelled = (value) => withUnit(resolved(value, (high - low) / 100), fieldUnit);
  function showReading({ type, offsetX, offsetY }) {
    if (!image) return;
    const [x, y] = [offsetX, offsetY].map((place) => Math.floor((place * image.width) / canvas.clientWidth));
    const t = type === "pointermove" && x >= 0 && x < image.width ? 4 * owners[y * image.width + x] : -1;
    const value = planes[t] + planes[t + 1] * x + planes[t + 2] * y;
    document.getElementById("reading").textContent = t >= 0 ? labelled(value) : "";
  }

  canvas.onpointermove = canvas.onpointerleave = showReading;
  new ResizeObserver(draw).observe(canvas);
  if (isSolid)
    connectTurning(canvas, (right, down) => {
      [azimuth, elevation] = [azimuth + right, clamp(elevation + down, -Math.PI / 2, Math.PI / 2)];
      cancelAnimationFrame(frame);
      frame = requestAnimationFrame(draw);
    });

  return (point) => {
    canvas.classList.toggle("stale", !point);
    if (!point) return;
    kernel.answer(point);
    shape = kernel.shape.slice(0, field.shifts.steps.length);
    shifts = shiftsOf(shape);
    const [sum, size] = [valuesOf(kernel.coefficients), field.components];
    for (let i = 0; i < count; i++)
      values[i] = size === 1 ? sum[i] : Math.hypot(...sum.subarray(size * i, size * (i + 1)));
    draw();
  };
}
