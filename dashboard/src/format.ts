export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

export function span(ms: number): string {
  if (ms >= 2 * 864e5) return count(Math.floor(ms / 864e5), 'day');
  if (ms >= 36e5) return count(Math.floor(ms / 36e5), 'hour');
  return ms >= 6e4 ? `${Math.floor(ms / 6e4)} min` : `${Math.max(0, Math.round(ms / 1000))} s`;
}

export function ago(time: string): string {
  const ms = Date.now() - Date.parse(time);
  return ms < 10_000 ? 'just now' : `${span(ms)} ago`;
}

export function duration(ms: number): string {
  if (ms >= 6e4) return `${Math.floor(ms / 6e4)} min ${Math.floor((ms % 6e4) / 1000)} s`;
  return ms >= 1000 ? `${(ms / 1000).toFixed(1)} s` : `${Math.round(ms)} ms`;
}

export function percent(share: number | null): string {
  return share === null ? '–' : `${Math.floor(share * 1000 + 1e-6) / 10}%`;
}

export function size(bytes: number): string {
  return `${(bytes / 2 ** 30).toFixed(1)} GiB`;
}

/** For what may be small, as a disk is not. */
export function amount(bytes: number): string {
  if (bytes >= 2 ** 30) return size(bytes);
  return bytes >= 2 ** 20 ? `${Math.round(bytes / 2 ** 20)} MiB` : `${Math.ceil(bytes / 2 ** 10)} KiB`;
}

export function clock(time: string | number): string {
  return new Date(time).toLocaleTimeString([], { hourCycle: 'h23' });
}

export function short(commit: string): string {
  return commit.slice(0, 7);
}

export function sentence(text: string): string {
  return text.replace(/^./, (first) => first.toUpperCase());
}
