// The places of the maxima and minima, as named marks on the picture.

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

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
    // `put(element, spot)` moves a mark there. A name that would cover an earlier one is left out.
    show(put) {
      for (const { element, spot } of marks) put(element, spot);
      const names = marks.map(({ element }) => element.firstChild);
      const boxes = names.map((name) => name.getBoundingClientRect());
      const shown = [];
      names.forEach((name, k) => {
        const isFree = !shown.some((box) => overlap(box, boxes[k]));
        name.style.visibility = isFree ? "" : "hidden";
        if (isFree) shown.push(boxes[k]);
      });
    },
  };
}
