// Numbers follow the controls at once, and pictures in the next frame.

function start(model) {
  const kernel = openKernel(model);
  const pictures = [openView, openSweep, openStep].map((open) => open(model, kernel));
  let frame = 0;
  connectControls(model.parameters, (point, mistake) => {
    const result = point && kernel.answer(point);
    const problem = mistake || result.failure;
    document.getElementById("problem").textContent = problem;
    showOutputs(problem ? null : result);
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => pictures.forEach((draw) => draw(problem ? null : point)));
  });
}

if (window.WebAssembly) start(JSON.parse(document.getElementById("model").textContent));
else document.getElementById("problem").textContent = "This page needs WebAssembly, which is switched off.";
