// The parameters in the page's address, as in #h=35.9&power=10.

// The text for each name or else undefined, and a complaint about what cannot be used.
function readAddress(names) {
  const query = location.hash.slice(1).replace(/=[^&]*/g, (value) => value.replaceAll("+", "%2B")); // 1e+3
  const entries = new URLSearchParams(`&${query}`); // without the &, a name would lose a leading ?
  const texts = names.map((name) => {
    // A box would drop a line break, and join the digits around it.
    const given = new Set(entries.getAll(name).map((text) => text.replace(/[\r\n]/g, "\ufffd")));
    return given.size ? [...given].join(" or ") : undefined;
  });
  const unknown = [...new Set(entries.keys())].filter((name) => !names.includes(name));
  const listed = unknown.slice(0, 3).map((name) => `“${name.slice(0, 40)}”`);
  if (unknown.length > listed.length) listed.push(`${unknown.length - listed.length} more`);
  return { texts, complaint: listed.length ? `Not used from the address: no parameter is named ${listed.join(" or ")}.` : "" };
}

// Calls `changed` when the user changes the address. Its `write` and `writeSoon` take [name, text] pairs.
function connectAddress(changed) {
  const PAUSE = 400; // milliseconds; browsers refuse changes as frequent as a slider's
  let writtenAt = -Infinity;
  let timer = 0;

  function write(pairs) {
    clearTimeout(timer);
    writtenAt = performance.now();
    const address = new URL(location.href);
    address.hash = new URLSearchParams(pairs);
    try {
      history.replaceState(null, "", address);
    } catch (error) {
      if (error.name !== "SecurityError") throw error; // a page within a sandbox has no address of its own
    }
  }

  function writeSoon(pairs) {
    clearTimeout(timer);
    const wait = writtenAt + PAUSE - performance.now();
    if (wait > 0) timer = setTimeout(write, wait, pairs);
    else write(pairs);
  }

  addEventListener("hashchange", () => {
    clearTimeout(timer);
    changed();
  });
  return { write, writeSoon };
}
