// Vectors as arrays, and matrices as arrays of rows.

export const dot = (a, b) => a.reduce((sum, entry, k) => sum + entry * b[k], 0);
export const sum = (a) => a.reduce((total, entry) => total + entry, 0);
export const scaled = (factor, a) => a.map((entry) => factor * entry);
export const plus = (a, b, factor = 1) => a.map((entry, k) => entry + factor * b[k]);
export const times = (matrix, a) => matrix.map((row) => dot(row, a));
export const filled = (n, make) => Array.from({ length: n }, (_, k) => make(k));
export const mirrored = (u, normal) => plus(u, normal, (-2 * dot(u, normal)) / dot(normal, normal));

export function product(left, right) {
  return left.map((row) => right[0].map((_, j) => sum(row.map((entry, k) => entry * right[k][j]))));
}

export function inverse2([[a, b], [c, d]]) {
  return [[d, -b], [-c, a]].map((row) => scaled(1 / (a * d - b * c), row));
}
