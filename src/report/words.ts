export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  return bytes >= 2 ** 30 ? `${(bytes / 2 ** 30).toFixed(1)} GiB` : `${Math.round(bytes / 2 ** 20)} MiB`;
}

export function short(commit: string | null): string {
  return commit?.slice(0, 7) ?? '';
}

/** Cuts text to a limit, between characters. The limit is in UTF-16 units, or in whatever `measure` counts. */
export function clip(text: string, limit: number, measure = (part: string): number => part.length): string {
  if (measure(text) <= limit) return text;
  let kept = '';
  let room = limit - measure('…');
  for (const character of text) {
    room -= measure(character);
    if (room < 0) break;
    kept += character;
  }
  return `${kept}…`;
}
