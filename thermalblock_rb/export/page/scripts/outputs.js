// The outputs with their bounds.

// For each output, its largest magnitude at the start and at both ends of the ranges.
function usualSizes({ parameters, outputs }, kernel) {
  const answers = ["start", "low", "high"].map((key) => [...kernel.answer(parameters.map((range) => range[key])).values]);
  return outputs.map((_, k) => Math.max(...answers.map((values) => Math.abs(values[k]) || 0)));
}

// What stands under an output's bound.
function asideOf({ outputs, lengthUnit, moves }, result, k) {
  const { place } = outputs[k];
  if (!place) return "";
  const coordinates = result.placeOf(k).slice(0, place.axes).map((x) => resolved(x, place.gap));
  return `at ${withUnit(`(${coordinates.join(", ")})`, lengthUnit)}${moves ? ", as drawn" : ""}`;
}

// Without a result, dashes.
function showOutputs(model, result, sizes) {
  document.querySelectorAll(".result").forEach((card, k) => {
    const [value, bound] = card.querySelectorAll("output");
    const texts = result ? certified(result.values[k], result.bounds[k], sizes[k]) : ["–", "–"];
    value.textContent = texts[0];
    bound.textContent = texts[1];
    card.querySelector(".aside").textContent = result ? asideOf(model, result, k) : "";
    card.style.setProperty("--letters", texts[0].length);
  });
}
