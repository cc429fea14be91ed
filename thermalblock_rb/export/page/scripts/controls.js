// The sliders and number boxes, and the outputs.

// `changed` gets the point, or null and the reason why there is none.
function connectControls(parameters, changed) {
  const boxes = [...document.querySelectorAll("[type=number]")];
  const sliders = [...document.querySelectorAll("[type=range]")];

  function read() {
    const point = boxes.map((box) => box.valueAsNumber);
    for (const [k, range] of parameters.entries()) {
      if (!(range.low <= point[k] && point[k] <= range.high))
        return changed(null, `${range.name} must be a number from ${range.low} to ${range.high}.`);
      sliders[k].value = toUnit(range, point[k]) * sliders[k].max;
      sliders[k].setAttribute("aria-valuetext", withUnit(boxes[k].value, range.unit));
    }
    changed(point, "");
  }

  function slide(k, steps) {
    boxes[k].value = tidyFromUnit(parameters[k], steps / sliders[k].max, 0.5 / sliders[k].max);
    read();
  }

  function reset() {
    boxes.forEach((box, k) => (box.value = parameters[k].start));
    read();
  }

  boxes.forEach((box, k) => {
    box.oninput = box.onchange = read;
    sliders[k].oninput = () => slide(k, sliders[k].valueAsNumber);
    box.onkeydown = (event) => {
      const way = { ArrowUp: 1, ArrowDown: -1 }[event.key]; // the browser's own step of 1 suits few ranges
      if (!way) return;
      event.preventDefault();
      slide(k, sliders[k].valueAsNumber + way);
    };
  });
  document.getElementById("reset").onclick = reset;
  reset();
}

function showOutputs(result) {
  document.querySelectorAll(".result").forEach((card, k) => {
    const [value, bound] = card.querySelectorAll("output");
    const texts = result ? certified(result.values[k], result.bounds[k]) : ["–", "–"];
    const [, first, rest, exponent] = texts[0].match(/^([^e]{1,6})([^e]*)(.*)$/);
    const small = document.createElement("small");
    small.textContent = first.includes(".") ? rest : "";
    value.replaceChildren(first.includes(".") ? first : first + rest, small, exponent);
    bound.textContent = texts[1];
  });
}
