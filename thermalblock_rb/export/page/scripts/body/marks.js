// The places of the maxima and minima, as named marks on the picture.

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

// Where a name may stand: [pixels, angle] from its mark, the nearest first.
const WAYS = [22, 34, 48, 64, 82, 102, 124, 150].flatMap((reach) =>
  Array.from({ length: 12 }, (_, k) => [reach, -Math.PI / 2 + (k * Math.PI) / 6]),
);

// What it costs to cover this box, in pixels of a longer way. Nothing is cheapest, and hot parts are dearest.
function coverCost(box, warmthAt) {
  const [GAP, BODY, HOT] = [4, 100, 300];
  let most = 0;
  for (let x = box.left; x <= box.right; x += GAP)
    for (let y = box.top; y <= box.bottom; y += GAP) {
      const warmth = warmthAt(x, y);
      if (warmth !== null) most = Math.max(most, BODY + HOT * warmth);
    }
  return most;
}

const boxAround = (x, y, width, height) => ({ left: x - width / 2, right: x + width / 2, top: y - height / 2, bottom: y + height / 2 });

// The cheapest way to a place within the stage that is not taken, or null.
function wayToName({ x, y, width, height }, stage, taken, warmthAt) {
  let best = null;
  for (const [reach, turn] of WAYS) {
    if (best && best.cost <= reach) break;
    const box = boxAround(x + reach * Math.cos(turn), y + reach * Math.sin(turn), width + 4, height + 4);
    const isWithin = box.left >= 0 && box.top >= 0 && box.right <= stage.width && box.bottom <= stage.height;
    if (!isWithin || taken.some((other) => overlap(box, other))) continue;
    const cost = reach + coverCost(box, warmthAt);
    if (!best || cost < best.cost) best = { cost, reach, turn, box };
  }
  return best;
}

// Returns { follow, show }. The first takes the kernel's last answer, and the second draws it.
function openMarks(outputs, body) {
  const marks = outputs.flatMap(({ name, place }, output) => {
    if (!place) return [];
    const element = document.getElementById("stage").appendChild(document.createElement("i"));
    element.className = "extreme";
    element.appendChild(document.createElement("span")).textContent = name;
    return [{ output, scale: place.scale, element, spot: null }];
  });
  return {
    follow(result) {
      for (const mark of marks) mark.spot = body.spotAsDrawn(result.placeOf(mark.output).map((x) => x * mark.scale));
    },
    // `put(element, spot)` moves a mark there. `warmthAt(x, y)` is from 0 to 1 at a pixel of the stage,
    // or null beside the body. A name that finds no room is hidden.
    show(put, warmthAt) {
      const MARK = 14; // pixels
      for (const { element, spot } of marks) put(element, spot);
      const shown = marks.map(({ element }) => element).filter((element) => !element.hidden);
      if (!shown.length) return;
      const stage = document.getElementById("stage").getBoundingClientRect();
      const names = shown.map(({ offsetLeft: x, offsetTop: y, firstChild }) => ({ x, y, width: firstChild.offsetWidth, height: firstChild.offsetHeight }));
      const taken = names.map(({ x, y }) => boxAround(x, y, MARK, MARK));
      shown.forEach((element, k) => {
        const way = wayToName(names[k], stage, taken, warmthAt);
        element.classList.toggle("nameless", !way);
        element.style.setProperty("--reach", `${way?.reach ?? 0}px`);
        element.style.setProperty("--turn", `${way?.turn ?? 0}rad`);
        if (way) taken.push(way.box);
      });
    },
  };
}
