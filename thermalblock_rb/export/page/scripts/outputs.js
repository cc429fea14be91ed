// The outputs with their bounds.

// For each output, its largest magnitude at the start and at both ends of the ranges.
function usualSizes({ parameters, outputs }, kernel) {
  const answers = ["start", "low", "high"].map((key) => [...kernel.answer(parameters.map((range) => range[key])).values]);
  return outputs.map((_, k) => Math.max(...answers.map((values) => Math.abs(values[k]) || 0)));
}

// Without a result, dashes.
function showOutputs(result, sizes) {
  document.querySelectorAll(".result").forEach((card, k) => {
    const [value, bound] = card.querySelectorAll("output");
    const texts = result ? certified(result.values[k], result.bounds[k], sizes[k]) : ["–", "–"];
    value.textContent = texts[0];
    bound.textContent = texts[1];
    card.style.setProperty("--letters", texts[0].length);
  });
}
