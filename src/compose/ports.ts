import type { Port } from './model.js';

export function isEverywhere({ host_ip }: Pick<Port, 'host_ip'>): boolean {
  return !host_ip || host_ip === '0.0.0.0' || host_ip === '::';
}

export function portsClash(a: Omit<Port, 'target'>, b: Omit<Port, 'target'>): boolean {
  const fixed = /^[1-9]\d*$/.test(a.published ?? '') && a.published === b.published;
  return (
    fixed &&
    (a.protocol ?? 'tcp') === (b.protocol ?? 'tcp') &&
    (isEverywhere(a) || isEverywhere(b) || a.host_ip === b.host_ip)
  );
}
