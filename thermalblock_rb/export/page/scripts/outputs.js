// The outputs with their enclosures and bounds.

// For each output, its largest magnitude at the start and at both ends of the ranges.
function usualSizes({ parameters, outputs }, kernel) {
  const answers = ["start", "low", "high"].map((key) => [...kernel.answer(parameters.map((range) => range[key])).values]);
  return outputs.map((_, k) => Math.max(...answers.map((values) => Math.abs(values[k]) || 0)));
}

// Why a formula lacks a value or a bound, or "" if it has both.
function formulaFault(value, bound) {
  if (Number.isNaN(value)) return "No value here, as when it divides by 0.";
  return bound === Infinity ? "No bound here: it may divide by 0, or the like." : "";
}

function placeText({ gaps, unit }, coordinates, moves) {
  const numbers = gaps.map((gap, axis) => resolved(coordinates[axis], gap));
  return `at ${withUnit(`(${numbers.join(", ")})`, unit)}${moves ? ", as drawn" : ""}`;
}

// Under an output's bound stands its place, or its formula. The line stays while a number is typed.
function showAside(aside, { outputs, moves }, result, k) {
  const { place, formula } = outputs[k];
  // An enclosure is wider than the bound, so it may reach a pole that the bound does not.
  const isOpen = result?.ends[k]?.includes(Infinity);
  const fault = formula && result ? formulaFault(result.values[k], isOpen ? Infinity : result.bounds[k]) : "";
  aside.classList.toggle("fault", Boolean(fault));
  if (formula) aside.textContent = fault || `= ${formula}`;
  if (place) aside.textContent = result ? placeText(place, result.placeOf(k), moves) : "at –";
}

// Without a result, dashes.
function showOutputs(model, result, sizes) {
  document.querySelectorAll(".result").forEach((card, k) => {
    const write = (selector, texts) => {
      card.querySelectorAll(selector).forEach((box, place) => (box.textContent = texts[place]));
      return texts;
    };
    const dashes = ["–", "–"];
    let [lead] = write(".value, .bound", result ? certified(result.values[k], result.bounds[k], sizes[k]) : dashes);
    if (card.querySelector(".ends")) lead = write(".low, .high", result ? outwards(result.ends[k], sizes[k]) : dashes).join(" to ");
    showAside(card.querySelector(".aside"), model, result, k);
    card.style.setProperty("--letters", lead.length);
  });
}
