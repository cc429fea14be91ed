// What mouse, finger and keys do on the body.

// `hover` and `pin` get a place as shares of the canvas, or null; `nudge` gets a way to move the reading.
// A solid has `turn`, which gets the change of azimuth and elevation.
function connectGestures(canvas, { hover, pin, nudge, turn }) {
  const TREMBLE = 6; // pixels by which a tap may move
  const PIXELS_PER_RADIAN = 120;
  let last = null; // of the pointer that is down
  let isTurning = false;

  function sharesOf({ clientX, clientY }) {
    const { left, top, width, height } = canvas.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height];
  }

  canvas.onpointerdown = (event) => {
    if (!event.isPrimary || event.button) return;
    last = event;
    isTurning = false;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!event.isPrimary) return;
    if (!last) return hover(sharesOf(event));
    if (!turn) return pin(sharesOf(event));
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    isTurning ||= Math.hypot(right, down) > TREMBLE;
    if (!isTurning) return;
    turn(right / PIXELS_PER_RADIAN, down / PIXELS_PER_RADIAN);
    last = event;
  };
  canvas.onpointerup = (event) => {
    if (event.pointerId === last?.pointerId && !isTurning) pin(sharesOf(event));
  };
  canvas.onlostpointercapture = () => (last = null);
  canvas.onpointerleave = () => hover(null);
  canvas.onkeyup = (event) => event.key === "Tab" && nudge([0, 0]); // shows where the keys start
  canvas.onkeydown = (event) => {
    if (event.key === "Escape") pin(null);
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!way || event.altKey || event.metaKey) return;
    event.preventDefault();
    if (turn && !event.shiftKey) turn(way[0] / 6, way[1] / 6);
    else nudge(way);
  };
}
