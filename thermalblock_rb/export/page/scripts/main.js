// Numbers follow the controls at once, and pictures before the next frame is painted.

function start(model) {
  const kernel = openKernel(model);
  const sizes = usualSizes(model, kernel);
  const pictures = [openView(model, kernel), openSweep(model, kernel, sizes), openStep(model, kernel, sizes)];
  let frame = 0;
  connectControls(model.parameters, (point, messages) => {
    const result = point && kernel.answer(point);
    const isAnswered = point && !result.failure;
    document.getElementById("problem").textContent = [result?.failure, ...messages].filter(Boolean).join(" ");
    showOutputs(model, isAnswered ? { ...result, ends: kernel.enclose(point) } : null, sizes);
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => pictures.forEach((draw) => draw(isAnswered ? point : null)));
  });
}

if (window.WebAssembly) start(JSON.parse(document.getElementById("model").textContent));
else document.getElementById("problem").textContent = "This page needs WebAssembly, which is switched off.";
document.getElementById("loading").hidden = true;
