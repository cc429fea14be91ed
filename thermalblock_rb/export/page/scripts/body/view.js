// The picture of the field, with its legend, its highest place and a reading.

function openView({ field, fieldUnit, lengths, outputs }, kernel) {
  if (!field) return () => {};
  const MOST_PIXELS = 600_000;
  const KEY_STEPS = 80; // across the canvas
  const byId = (id) => document.getElementById(id);
  const canvas = document.querySelector("#stage canvas");
  const [lowLabel, bar, highLabel] = byId("legend").children;
  const [peakValue, peakPlace] = byId("peak").children;
  const body = new Body(field);
  const marks = openMarks(outputs, body);
  const planes = new Float64Array((4 * body.triangles.length) / 3);
  let isAnswered = false;
  let direction = null;
  let hovered = null; // shares of the canvas
  let pinned = null; // a spot
  let camera, image, density, low, high, frame;

  const labelled = (value) => withUnit(resolved(value, Math.max((high - low) / 100, 10 * body.noise)), fieldUnit);
  const located = (spot) => `at ${withUnit(body.placeOf(spot, lengths.scale), lengths.unit)}`;
  const spotUnder = (shares) => shares && camera.spotAt(shares[0] * camera.width, shares[1] * camera.height);
  const isCovered = (spot) => body.isSolid && !camera.sees(spot);

  function fitCanvas() {
    const box = [canvas.clientWidth, canvas.clientHeight];
    density = Math.min(2, Math.sqrt(MOST_PIXELS / (box[0] * box[1])));
    const [width, height] = box.map((side) => Math.max(Math.round(side * density), 1));
    if (image?.width === width && image?.height === height) return;
    Object.assign(canvas, { width, height });
    image = new ImageData(width, height);
    camera = new Camera(body, width, height);
  }

  // A hot spot on the far side would leave all that is seen in one colour.
  function findRange() {
    const { values, least, most, surfacePeak } = body;
    low = Infinity;
    high = camera.sees(spotOn(surfacePeak)) ? most : -Infinity;
    for (let i = 0; i < body.count; i++) {
      if (!camera.isVisible[i]) continue;
      low = Math.min(low, values[i]);
      high = Math.max(high, values[i]);
    }
    if (!body.isSolid || !(high - low > Math.max(1e-3 * (most - least), body.noise))) [low, high] = [least, most];
    if (high - low <= body.noise) low = high = (low + high) / 2; // rounding gets no colours
  }

  function placeMark(mark, spot) {
    mark.hidden = !spot;
    if (!spot) return;
    const [x, y] = camera.pixelOf(spot);
    mark.style.left = `${(100 * x) / camera.width}%`;
    mark.style.top = `${(100 * y) / camera.height}%`;
  }

  function showPeak() {
    const spot = isAnswered && !body.isUniform ? spotOn(body.peak) : null;
    const remark = spot && (body.isInside[body.peak] ? ", inside" : isCovered(spot) ? ", out of sight" : "");
    placeMark(byId("peak-mark"), spot);
    byId("peak-mark").classList.toggle("covered", Boolean(remark));
    peakValue.textContent = spot ? labelled(body.values[body.peak]) : "";
    peakPlace.textContent = spot ? located(spot) + remark : "";
  }

  function showExtreme(mark, spot) {
    const isShown = isAnswered && !body.isUniform;
    placeMark(mark, isShown ? spot : null);
    mark.classList.toggle("covered", isShown && isCovered(spot));
  }

  function warmthAt(across, down) {
    const [x, y] = [Math.round(across * density), Math.round(down * density)];
    const t = 4 * camera.ownerOf(x, y);
    return t < 0 ? null : clamp((planes[t] + planes[t + 1] * x + planes[t + 2] * y - low) / (high - low) || 0, 0, 1);
  }

  function showReading() {
    const spot = isAnswered ? (spotUnder(hovered) ?? pinned) : null;
    const remark = spot && isCovered(spot) ? ", out of sight" : "";
    placeMark(byId("probe-mark"), remark ? null : spot);
    byId("reading").textContent = spot ? labelled(blended(spot, body.values)) : "";
    byId("place").textContent = spot ? located(spot) + remark : "";
  }

  function draw() {
    fitCanvas();
    const pixels = new Int32Array(image.data.buffer);
    if (isAnswered) {
      camera.look(direction);
      findRange();
      findPlanes(camera.screen, body.triangles, body.values, planes);
      paint(camera.owners, planes, image.width, image.height, low, high, pixels);
    } else {
      // The last picture in grey, so that nothing flashes while a number is typed.
      for (let k = 0; k < pixels.length; k++) if (pixels[k]) pixels[k] = 0x30808080;
    }
    canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
    lowLabel.textContent = isAnswered ? labelled(low) : "";
    highLabel.textContent = isAnswered ? labelled(high) : "";
    byId("whole").textContent = isAnswered ? `${labelled(body.least)} to ${labelled(body.most)}` : "–";
    showPeak();
    marks.show(showExtreme, warmthAt);
    showReading();
  }

  function hover(shares) {
    hovered = shares;
    showReading();
  }

  function pin(shares) {
    if (isAnswered) pinned = spotUnder(shares);
    hover(null);
  }

  // To the next part of the body that lies this way, across gaps. It starts at the peak.
  function nudge([right, down]) {
    if (!isAnswered) return;
    if (pinned && (right || down)) {
      const [x, y] = camera.pixelOf(pinned);
      const stride = Math.min(camera.width, camera.height) / KEY_STEPS;
      // From a corner a straight way may miss the body, so the search fans out.
      const slants = [0, 0.5, -0.5, 1, -1, 2, -2];
      const reach = Math.max(camera.width, camera.height);
      let next = null;
      for (const slant of slants)
        for (let far = stride; !next && far < (slant ? 2 * stride : reach); far++)
          next = camera.spotAt(x + far * (right + slant * down), y + far * (down + slant * right));
      pinned = next ?? pinned;
    }
    pinned ??= spotOn(body.surfacePeak);
    hover(null);
  }

  function turn(right, down) {
    if (!isAnswered) return;
    const elevation = clamp(direction.elevation + down, -Math.PI / 2, Math.PI / 2);
    direction = { azimuth: direction.azimuth + right, elevation };
    hovered = null;
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(draw);
  }

  bar.style.background = `linear-gradient(to right, ${STOPS.map((stop) => `rgb(${stop})`)})`;
  canvas.classList.toggle("solid", body.isSolid);
  byId("flat").hidden = body.isSolid;
  for (const id of ["turning", "surface", "find"]) byId(id).hidden = !body.isSolid;
  byId("find").onclick = () => {
    if (isAnswered) direction = directionToPeak(body);
    draw();
  };
  connectGestures(canvas, { hover, pin, nudge, turn: body.isSolid ? turn : null });
  new ResizeObserver(draw).observe(canvas);

  return (point) => {
    isAnswered = Boolean(point);
    if (point) {
      marks.follow(kernel.answer(point));
      body.follow(kernel);
      direction ??= directionToPeak(body);
    }
    draw();
  };
}
