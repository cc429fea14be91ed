// Triangles as pixels, without WebGL, which many locked-down machines lack.

// For each pixel, the nearest triangle or -1. `screen` holds x, y and nearness for each vertex.
function findOwners(screen, triangles, width, height, owners, depths) {
  owners.fill(-1);
  depths.fill(-Infinity);
  for (let t = 0; t < triangles.length / 3; t++) {
    let a = 3 * triangles[3 * t], b = 3 * triangles[3 * t + 1], c = 3 * triangles[3 * t + 2], other;
    if (screen[a + 1] > screen[b + 1]) (other = a), (a = b), (b = other);
    if (screen[b + 1] > screen[c + 1]) (other = b), (b = c), (c = other);
    if (screen[a + 1] > screen[b + 1]) (other = a), (a = b), (b = other);
    const ax = screen[a], ay = screen[a + 1], az = screen[a + 2];
    const bx = screen[b] - ax, by = screen[b + 1] - ay, bz = screen[b + 2] - az;
    const cx = screen[c] - ax, cy = screen[c + 1] - ay, cz = screen[c + 2] - az;
    const area = bx * cy - by * cx;
    if (area === 0) continue;
    const zx = (bz * cy - by * cz) / area, zy = (bx * cz - bz * cx) / area;
    const long = cx / cy, upper = bx / by, lower = (cx - bx) / (cy - by);
    const end = Math.min(Math.ceil(screen[c + 1]), height);
    for (let row = Math.max(Math.ceil(ay), 0); row < end; row++) {
      const y = row - ay, one = y * long, two = y < by ? y * upper : bx + (y - by) * lower;
      // A little overlap, so that rounding opens no crack between neighbours.
      const first = Math.max(Math.ceil(ax + (one < two ? one : two) - 1e-3), 0) | 0;
      const last = (row * width + Math.min(Math.floor(ax + (one < two ? two : one) + 1e-3), width - 1)) | 0;
      let z = az + zx * (first - ax) + zy * y;
      for (let pixel = (row * width + first) | 0; pixel <= last; pixel++, z += zx)
        if (z > depths[pixel]) (depths[pixel] = z), (owners[pixel] = t);
    }
  }
}

// The vertices of the triangles that own a pixel.
function findVisible(owners, triangles, count) {
  const [isOwner, isVisible] = [new Uint8Array(triangles.length / 3 + 1), new Uint8Array(count)];
  for (let pixel = 0; pixel < owners.length; pixel++) isOwner[owners[pixel] + 1] = 1;
  for (let k = 0; k < triangles.length; k++) isVisible[triangles[k]] |= isOwner[((k / 3) | 0) + 1];
  return isVisible;
}

// For each triangle: its value at pixel (0, 0), the slopes along x and y, and its light from 0 to 256.
function findPlanes(screen, triangles, values, planes) {
  for (let t = 0; t < triangles.length / 3; t++) {
    const i = triangles[3 * t], j = triangles[3 * t + 1], k = triangles[3 * t + 2];
    const ax = screen[3 * i], ay = screen[3 * i + 1], az = screen[3 * i + 2];
    const bx = screen[3 * j] - ax, by = screen[3 * j + 1] - ay, bz = screen[3 * j + 2] - az;
    const cx = screen[3 * k] - ax, cy = screen[3 * k + 1] - ay, cz = screen[3 * k + 2] - az;
    const nx = by * cz - bz * cy, ny = bz * cx - bx * cz, nz = bx * cy - by * cx;
    const bv = values[j] - values[i], cv = values[k] - values[i];
    const vx = (bv * cy - by * cv) / nz, vy = (bx * cv - bv * cx) / nz;
    const facing = (Math.sign(nz) * (-0.3 * nx - 0.6 * ny + nz)) / Math.sqrt(nx * nx + ny * ny + nz * nz);
    planes[4 * t] = values[i] - vx * ax - vy * ay;
    planes[4 * t + 1] = vx;
    planes[4 * t + 2] = vy;
    planes[4 * t + 3] = 256 * Math.min(0.8 + 0.2 * facing, 1);
  }
}

// Blue to red through yellow, light enough to be shaded.
const STOPS = [[48, 70, 170], [50, 140, 220], [110, 205, 215], [250, 235, 140], [250, 160, 60], [225, 70, 45], [160, 20, 50]];
const PALETTE = Int32Array.from({ length: 256 }, (_, k) => {
  const place = (k / 256) * (STOPS.length - 1), first = Math.floor(place);
  const [r, g, b] = STOPS[first].map((own, c) => own + (place - first) * (STOPS[first + 1][c] - own));
  return r | (g << 8) | (b << 16);
});

function paint(owners, planes, width, height, low, high, pixels) {
  const scale = high > low ? 255 / (high - low) : 0;
  for (let y = 0, pixel = 0; y < height; y++)
    for (let x = 0; x < width; x++, pixel++) {
      const t = 4 * owners[pixel];
      if (t < 0) {
        pixels[pixel] = 0;
        continue;
      }
      const level = ((planes[t] + planes[t + 1] * x + planes[t + 2] * y - low) * scale + 0.5) | 0;
      const colour = PALETTE[level < 0 ? 0 : level > 255 ? 255 : level], light = planes[t + 3] | 0;
      const redAndBlue = (Math.imul(colour & 0xff00ff, light) >>> 8) & 0xff00ff;
      pixels[pixel] = (255 << 24) | redAndBlue | ((Math.imul(colour & 0xff00, light) >>> 8) & 0xff00);
    }
}
