import { digest } from './digest.js';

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
