import { createHash } from 'node:crypto';

export function digest(value: unknown, length = 16): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, length);
}

/** A valid, stable DNS label: `My_App.v2` becomes `my-app-v2`. */
export function toLabel(name: string, maxLength = 63): string {
  const label = name
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '');
  if (label && label.length <= maxLength) return label;
  return `${label.slice(0, maxLength - 7).replace(/-$/, '') || 'app'}-${digest(name, 6)}`;
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

/** Whether `path` is `folder` or lies under it; `.` holds every relative path that does not climb out. */
export function isWithin(path: string, folder: string): boolean {
  if (folder === '.') return !/^(\/|\.\.(\/|$))/.test(path);
  return path === folder || path.startsWith(`${folder}/`);
}
