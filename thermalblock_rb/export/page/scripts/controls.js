// The sliders and number boxes.

// A box and its slider. `moved` is called while the user slides, and `edited` after any other change.
function connectParameter(row, range, { moved, edited }) {
  const [box, slider] = row.querySelectorAll("input");
  let ownText = ""; // what the page itself last wrote, which needs no remark

  function slide(steps) {
    ownText = exact(tidyFromUnit(range, steps / slider.max, 0.5 / slider.max));
    box.value = ownText;
    moved();
  }

  box.oninput = box.onchange = slider.onpointerup = edited;
  slider.oninput = () => slide(slider.valueAsNumber);
  box.onkeydown = (event) => {
    const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!way) return;
    event.preventDefault();
    slide(slider.valueAsNumber + way);
  };

  return {
    // Without a text, the start value.
    set(text) {
      ownText = exact(clamp(range.start, range.low, range.high)); // Python forgives an end's last bit
      box.value = text ?? ownText;
    },
    // Brings the slider and the remark in line with the box.
    read() {
      const { value, remark, mistake } = typedValue(box.value, range);
      box.setAttribute("aria-invalid", Boolean(mistake));
      row.querySelector(".remark").textContent = box.value === ownText ? "" : (remark ?? "");
      if (!mistake) slider.value = toUnit(range, value) * slider.max;
      slider.setAttribute("aria-valuetext", mistake ?? withUnit(exact(value), range.unit));
      return { value, mistake, text: mistake ? box.value : exact(value) };
    },
  };
}

// `changed` gets the point, or null if a box holds none, and what the user must be told.
function connectControls(parameters, changed) {
  const names = parameters.map(({ name }) => name);
  const rows = document.querySelectorAll(".parameter");
  const address = connectAddress(followAddress);
  const follow = {
    moved: () => address.writeSoon(report("")),
    edited: () => address.write(report("")),
  };
  const controls = parameters.map((range, k) => connectParameter(rows[k], range, follow));

  // Returns [name, text] for each parameter.
  function report(complaint) {
    const entries = controls.map((control) => control.read());
    const mistakes = entries.map(({ mistake }) => mistake).filter(Boolean);
    changed(mistakes.length ? null : entries.map(({ value }) => value), [...mistakes, complaint]);
    return entries.map(({ text }, k) => [names[k], text]);
  }

  function followAddress() {
    const { texts, complaint } = readAddress(names);
    controls.forEach((control, k) => control.set(texts[k]));
    report(complaint);
  }

  document.getElementById("reset").onclick = () => {
    controls.forEach((control) => control.set());
    report("");
    address.write([]);
  };
  followAddress();
}
