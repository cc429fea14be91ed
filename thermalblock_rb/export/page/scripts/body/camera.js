// The body as seen from a direction, on a grid of pixels.

class Camera {
  constructor(body, width, height) {
    Object.assign(this, { body, width, height });
    this.screen = new Float64Array(3 * body.count);
    this.owners = new Int32Array(width * height);
    this.depths = new Float32Array(width * height);
    const [halfX, halfY] = body.field.halves;
    this.zoom = 0.49 * (body.isSolid ? Math.min(width, height) : Math.min(width / halfX, height / halfY));
  }

  look({ azimuth, elevation }) {
    const { body, screen, width, height, zoom } = this;
    const sight = String([azimuth, elevation, body.shape]);
    if (sight === this.sight) return;
    this.sight = sight;
    const [ca, sa, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    const { positions } = body;
    this.axes = [[ca, -sa, 0], [-se * sa, -se * ca, -ce], [-ce * sa, -ce * ca, se]]; // of the screen
    for (let i = 0; i < positions.length; i += 3) {
      const x = positions[i], y = positions[i + 1], z = positions[i + 2];
      const away = sa * x + ca * y;
      screen[i] = width / 2 + zoom * (ca * x - sa * y);
      screen[i + 1] = height / 2 - zoom * (se * away + ce * z);
      screen[i + 2] = zoom * (se * z - ce * away);
    }
    findOwners(screen, body.triangles, width, height, this.owners, this.depths);
    this.isVisible = findVisible(this.owners, body.triangles, body.count);
  }

  // A spot's x and y in pixels, and its nearness.
  pixelOf(spot) {
    const [x, y, z] = spot.offset ?? [0, 0, 0];
    return this.axes.map(([a, b, c], k) => blended(spot, this.screen, 3, k) + this.zoom * (a * x + b * y + c * z));
  }

  // The triangle at a pixel, or -1.
  ownerOf(x, y) {
    return x >= 0 && x < this.width && y >= 0 && y < this.height ? this.owners[y * this.width + x] : -1;
  }

  // The spot that a pixel shows, or null.
  spotAt(across, down) {
    const [x, y] = [Math.round(across), Math.round(down)];
    const owner = this.ownerOf(x, y);
    if (owner < 0) return null;
    const vertices = [...this.body.triangles.subarray(3 * owner, 3 * owner + 3)];
    const corners = vertices.map((vertex) => [this.screen[3 * vertex] - x, this.screen[3 * vertex + 1] - y]);
    const areas = corners.map((_, k) => {
      const [[ax, ay], [bx, by]] = [corners[(k + 1) % 3], corners[(k + 2) % 3]];
      return Math.abs(ax * by - ay * bx);
    });
    return { vertices, weights: areas.map((area) => area / (areas[0] + areas[1] + areas[2])) };
  }

  // Whether no other part of the body is in front of a spot.
  sees(spot) {
    const SLACK = 1.5; // pixels
    const [x, y, nearness] = this.pixelOf(spot);
    for (const row of [Math.floor(y), Math.floor(y) + 1])
      for (const column of [Math.floor(x), Math.floor(x) + 1])
        if (this.ownerOf(column, row) < 0 || this.depths[row * this.width + column] <= nearness + SLACK) return true;
    return false;
  }
}

// A direction from which the surface's highest vertex is seen, with much of its surroundings.
function directionToPeak(body) {
  if (!body.isSolid) return { azimuth: 0, elevation: Math.PI / 2 };
  const directions = [0.5, -0.6, 1, -1, 1.5, -1.5].flatMap((elevation) =>
    [0, 1, -1, 2].map((quarters) => ({ azimuth: (quarters * Math.PI) / 2 - 0.5, elevation })),
  );
  if (body.isUniform) return directions[0];
  const { triangles, values, least, most } = body;
  const warmth = Float32Array.from({ length: triangles.length / 3 }, (_, t) => {
    const mean = (values[triangles[3 * t]] + values[triangles[3 * t + 1]] + values[triangles[3 * t + 2]]) / 3;
    return most > least ? ((mean - least) / (most - least)) ** 8 : 1;
  });
  const camera = new Camera(body, 240, 240);
  const scores = directions.map((direction) => {
    camera.look(direction);
    const seen = camera.owners.reduce((sum, owner) => (owner < 0 ? sum : sum + warmth[owner]), 0);
    return camera.sees(spotOn(body.surfacePeak)) ? seen : 1e-6 * seen;
  });
  // The usual directions come first, and serve if they are nearly as good.
  return directions[scores.findIndex((score) => score >= 0.45 * Math.max(...scores))];
}
