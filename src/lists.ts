export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

export function toList<T>(value: T | T[] | undefined): T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}
